"""Solve a case."""

import argparse
import math
import re
import sys
import time
from functools import partial
from pathlib import Path

from escodegen.cli import options as shared


def _seconds(text: str) -> float:
    """As Slurm writes a time, but that a bare number is seconds; or a number with s, m or h."""
    if plain := re.fullmatch(r"(\d+\.?\d*)\s*([smh]?)", text.strip().lower()):
        return float(plain[1]) * {"m": 60, "h": 3600}.get(plain[2], 1)
    if clock := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d\d)", text.strip()):
        return sum(int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
    raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 11:50:00, 1-00:00:00, 90m or 3600")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path)
    shared.add_overrides(parser)
    shared.add_physics(parser)
    shared.add_transform(parser)
    parser.add_argument("--output", type=Path, metavar="DIR")
    parser.add_argument("--resume", action="store_true", help="continue from the output folder's last checkpoint")
    parser.add_argument("--restart", type=Path, metavar="FILE", help="start from any checkpoint, or a folder's last")
    parser.add_argument("--force", action="store_true", help="replace an earlier run's output")
    parser.add_argument(
        "--max-walltime",
        type=_seconds,
        default=math.inf,
        metavar="H:MM:SS",
        help="checkpoint and stop within this time",
    )
    parser.add_argument("--check", action="store_true", help="say how the case is understood, and stop")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    shared.add_device(parser)


def main(options: argparse.Namespace) -> None:
    from escodegen.output.folder import Folder
    from escodegen.runtime.ranks import world
    from escodegen.simulation.case_to_solver import load_for
    from escodegen.simulation.simulation import Simulation, check
    from escodegen.simulation.time_loop import OutOfTime

    started, ranks = time.monotonic(), world()
    speaks = ranks.is_root and not options.quiet
    shared.apply_threads(options)
    names = ("output", "device", "schedule", "resume", "restart", "force")
    physics = shared.physics_of(options)
    load = partial(load_for, physics, options.case, options.set)
    settings = {"overrides": options.set, "physics": physics, **{name: getattr(options, name) for name in names}}
    settings["transform"] = shared.transform_of(options)
    if options.check:
        text = check(options.case, **settings)
        if speaks:
            print(text)
        return
    if not options.resume and not options.force:
        # Say so before the mesh is read and the kernels compile.
        ranks.from_root(lambda: Folder(options.output or load().output.directory).refuse_to_overwrite())
    if speaks:
        print(f"Setting up {options.case}; kernels that are not yet in the cache take some seconds", flush=True)
    simulation = Simulation(options.case, **settings)
    if speaks:
        print(simulation, flush=True)
    try:
        simulation.run(not options.quiet, options.max_walltime - (time.monotonic() - started))
    except OutOfTime as stop:
        # This is what was asked for, and a launcher would kill the other ranks at any other status.
        if ranks.is_root:
            print(f"escodegen: {stop}", file=sys.stderr)
        return
    if speaks:
        print(f"{simulation._run.ending(time.monotonic() - started)}. Next: escodegen report {simulation.output}")
