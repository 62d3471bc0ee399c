"""Solve a case at several values of one key, and write one table and one plot."""

import argparse
from pathlib import Path

from escodegen.cli import options as shared
from escodegen.cli.terminal import as_typed
from escodegen.errors import RunError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path)
    parser.add_argument("values", type=as_typed, metavar="KEY=V1,V2,...", help="as in freestream.angle_of_attack=0,2,4")
    shared.add_overrides(parser)
    shared.add_physics(parser)
    shared.add_transform(parser)
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: CASE.sweep")
    parser.add_argument("--resume", action="store_true", help="keep the points that are done, and do the rest")
    parser.add_argument("--force", action="store_true", help="replace an earlier sweep")
    parser.add_argument("--chain", action="store_true", help="start each point from the last, to follow a branch")
    shared.add_device(parser)


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.folders import settle_other_caches

    settle_other_caches()
    from escodegen.studies.sweep import Sweep, parsed

    shared.apply_threads(options)
    settings = {"device": options.device, "schedule": options.schedule}
    settings |= {"physics": shared.physics_of(options), "transform": shared.transform_of(options)}
    folder = options.output or Path(f"{options.case.stem}.sweep")
    sweep = Sweep(options.case, *parsed(options.values), options.set, settings, shared.say, options.chain)
    rows = sweep.run(folder, options.resume, options.force)
    shared.say(f"Wrote {folder / 'sweep.csv'} and {folder / 'sweep.png'}")
    if count := sum(row["status"] == "failed" for row in rows):
        error = RunError(f"{count} of {len(rows)} points failed; --resume tries those again")
        error.is_on_every_rank = True  # type: ignore[attr-defined]
        raise error
