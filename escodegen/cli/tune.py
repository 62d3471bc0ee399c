"""Search for the fastest schedule for a case, or for any case of one order, and store it for later runs."""

import argparse
from functools import partial

from escodegen.cli import options as shared
from escodegen.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_workload(parser)
    parser.add_argument("--budget", type=shared.within(1, 1e6, float), default=300, metavar="SECONDS")


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.tuning import default_schedule
    from escodegen.runtime import device as devices
    from escodegen.runtime.ranks import world
    from escodegen.studies import tuner
    from escodegen.studies.workload import Workload

    if world().size > 1:
        raise InputError("tune runs as one process; runs on several ranks then use what it stores")
    shared.apply_threads(options)
    case = shared.workload_case(options, "curved")
    make = partial(Workload, case, options.device, physics=shared.physics_of(options), overrides=options.set)
    setup = make(schedule=options.schedule).setup
    device, model, target, scope = setup.device, setup.model, setup.schedule.target, setup.tuning_scope
    del setup
    subject = options.case or f"{model.label} in {model.dimension}D"
    print(f"Tuning the {target} schedule for {subject} on {device.name.strip()}", flush=True)
    limits = devices.limits_of(device, model.precision)
    default = default_schedule(target, model, limits)
    winner, ratio = tuner.search(make, default, limits, options.budget, partial(print, flush=True))
    file = devices.tuning_file(device, target, model, scope if options.case else "")
    file.store(winner, ratio)
    if winner == default:
        print("No variant clearly beats the default")
    else:
        print(f"{ratio:.3f} times as fast as the default, with {tuner.described(tuner.differences(winner, default))}")
    print(f"Stored in {file.path}")
