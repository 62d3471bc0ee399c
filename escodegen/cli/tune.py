"""Search for the fastest way to run a case, or any case of one order, and store it for later runs."""

import argparse
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from escodegen.cli import options as shared
from escodegen.cli.transforms import load_transforms
from escodegen.errors import InputError

_say = partial(print, flush=True)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_workload(parser)
    parser.add_argument(
        "--transform", action="append", default=[], metavar="FILE.py", help="try this file's functions too"
    )
    parser.add_argument(
        "--budget", type=shared.within(1, 1e6, float), default=300, metavar="SECONDS", help="for each order"
    )
    parser.add_argument("--output", type=Path, metavar="DIR", help="write every variant's time there, with plots")
    parser.add_argument("--resume", action="store_true", help="keep what a stopped search has measured")


def _tune(
    options: argparse.Namespace, case: Any, physics: Any, functions: dict[str, Any]
) -> tuple[list[Any], list[Any]]:
    """The rows of tune.csv and of orders.csv."""
    from escodegen.compiler import Schedule, cache
    from escodegen.runtime import device as devices
    from escodegen.runtime import trials
    from escodegen.studies import bench, tuner, variants
    from escodegen.studies.journal import Journal
    from escodegen.studies.workload import Workload

    discrete = Workload(case, options.device, options.schedule, physics, options.set).discrete
    default, model, limits, scope = discrete.default_schedule, discrete.model, discrete.limits, discrete.tuning_scope
    device = devices.choose(options.device, model.precision)
    del discrete
    transforms = {name: trials.checked(function, device) for name, function in functions.items()}

    def make(schedule: Schedule) -> Workload:
        return Workload(case, options.device, schedule, physics, options.set, transforms.get(schedule.transform))

    title = options.case or f"{model.label} in {model.dimension}D"
    _say(f"Tuning the {default.target} schedule for {title} on {device.name.strip()}")
    file = devices.tuning_file(device, default.target, model, scope if options.case else "")
    texts = [Path(name.rpartition(":")[0]).read_bytes() for name in functions]
    subject = cache.digest(
        repr([cache.generator_digest(), file.driver, device.max_compute_units, scope, options.set, texts])
    )
    journal = Journal(file.path.with_suffix(".progress"), subject)
    if options.resume and not journal.recall():
        _say("There is no search to resume: starting one")
    winner, ratio = tuner.search(
        make, default, limits, options.budget, _say, bool(options.case), list(functions), journal
    )
    file.store(winner, ratio)
    chosen = variants.differences(winner, default)
    if winner == default:
        _say("No variant clearly beats the default")
    else:
        _say(f"{ratio:.3f} times as fast as the default, with {variants.described(chosen)}")
    _say(f"Stored in {file.path}" + (f". Give a run --transform {winner.transform} too" if winner.transform else ""))

    unit, rows = "s for a unit of simulated time" if options.case else "ns for each node of a stage", []
    for trial in sorted(journal.trials, key=lambda trial: bool(trial.change)):
        row = {
            "order": model.order,
            "variant": variants.described(trial.change) or "the default",
            "unit": unit,
            **asdict(trial),
        }
        rows.append(row | {"is_gain": int(trial.is_gain), "is_chosen": int(row["change"] == chosen)})
        del rows[-1]["change"]
    if not options.output or len(options.order) == 1:
        return rows, []
    measured = {schedule: bench.measure(make(schedule), 9) for schedule in dict.fromkeys([default, winner])}
    return rows, [bench.order_row(measured[default], "default"), bench.order_row(measured[winner], "tuned")]


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.folders import import_loopy, settle_other_caches
    from escodegen.files import make_folder, write_text
    from escodegen.output import tables
    from escodegen.runtime.ranks import world

    if world().size > 1:
        raise InputError("tune runs as one process; runs on several ranks then use what it stores")
    import_loopy()
    settle_other_caches()
    from escodegen.studies import bench, figures

    shared.apply_threads(options)
    cases, physics = shared.workload_cases(options, "curved"), shared.physics_of(options)
    functions = {name: function for text in options.transform for name, function in load_transforms(text).items()}
    if options.output:
        make_folder(options.output)
    rows, orders = list[Any](), list[Any]()
    for case in cases:
        try:
            found, compared = _tune(options, case, physics, functions)
        except KeyboardInterrupt:
            _say("What has been measured is kept; --resume goes on from there")
            raise
        rows, orders = rows + found, orders + compared
        if options.output and rows:
            write_text(options.output / "tune.csv", tables.as_text(rows, with_header=True))
            figures.speedups(rows, options.output / "tune.png")
        if orders:
            bench.write_orders(orders, options.output)
    if options.output and rows:
        _say(f"Wrote tune.csv and tune.png{', orders.csv and orders.png' if orders else ''} in {options.output}")
