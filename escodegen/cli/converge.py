"""Solve a case on a ladder of meshes or orders, and write its errors and their rates."""

import argparse
from pathlib import Path

from escodegen.cli import options as shared
from escodegen.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path)
    ladder = parser.add_mutually_exclusive_group()
    ladder.add_argument(
        "--meshes",
        type=shared.within(2, 12),
        default=3,
        metavar="N",
        help="the case's, and halvings of it (default: 3)",
    )
    ladder.add_argument("--orders", type=shared.orders, default=[], metavar="P,P,...", help="on the case's own mesh")
    shared.add_overrides(parser)
    shared.add_physics(parser)
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: CASE.converge")
    parser.add_argument("--resume", action="store_true", help="keep the runs that are done, and do the rest")
    parser.add_argument("--force", action="store_true", help="replace earlier runs")
    shared.add_device(parser)


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.folders import settle_other_caches

    settle_other_caches()
    from escodegen.studies.ladder import Ladder

    if len(options.orders) == 1:
        raise InputError(f"--orders {options.orders[0]} needs two orders or more, as in 2,3,4")
    shared.apply_threads(options)
    settings = {"device": options.device, "schedule": options.schedule, "physics": shared.physics_of(options)}
    folder = options.output or Path(f"{options.case.stem}.converge")
    ladder = Ladder(options.case, options.meshes, sorted(options.orders), options.set, settings, shared.say)
    ladder.run(folder, options.resume, options.force)
    shared.say(f"Wrote {folder / 'converge.csv'} and {folder / 'converge.png'}")
