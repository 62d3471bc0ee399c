"""Search for the fastest schedule on a device, and store it for later runs."""

import argparse
from functools import partial

from escodegen.cli import options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    shared.add_device(parser)
    shared.add_nodes(parser)
    parser.add_argument("--budget", type=shared.within(1, 1e6, float), default=300, metavar="SECONDS")


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.tuning import default_schedule
    from escodegen.runtime import device as devices
    from escodegen.studies.tuner import search
    from escodegen.studies.workload import Workload, taylor_green

    shared.apply_threads(options)
    model = shared.model_of(options)
    device = devices.choose(options.device, model.precision)
    target, limits = options.schedule or devices.kind_of(device), devices.limits_of(device, model.precision)
    print(f"Tuning the {target} schedule for {model.label} in {model.dimension}D on {device.name.strip()}", flush=True)
    case = taylor_green(dimension=model.dimension, nodes=options.nodes, shape="curved", **shared.scheme_of(options))
    default = default_schedule(target, model, limits)
    winner, ratio = search(
        partial(Workload, case, options.device), default, limits, options.budget, partial(print, flush=True)
    )
    file = devices.tuning_file(device, target, model)
    file.store(winner, ratio)
    print("No variant clearly beats the default" if winner == default else f"{ratio:.3f} times as fast as the default")
    print(f"Stored {winner} in {file.path}")
