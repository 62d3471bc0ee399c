"""Options that several commands share."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from escodegen.cli import transforms
from escodegen.cli.terminal import as_typed
from escodegen.errors import InputError

if TYPE_CHECKING:
    from escodegen.custom import Physics, System


def within(least: float, most: float, kind: type = int) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = None
        if value is None or not least <= value <= most:
            noun = "whole number" if kind is int else "number"
            raise argparse.ArgumentTypeError(f"{text!r} is not a {noun} from {least:g} to {most:g}")
        return value

    return convert


class Noted(argparse.Action):
    """Stores an option that a case or a physics file would settle, and notes in `flags` that it was given."""

    def __call__(self, parser: Any, options: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        setattr(options, self.dest, self.const or values)
        options.flags = {*options.flags, self.dest}


def say(line: str) -> None:
    """Once, however many ranks there are."""
    from escodegen.runtime.ranks import world

    if world().is_root:
        print(line, flush=True)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set", action="append", type=as_typed, default=[], metavar="KEY=VALUE", help="override a key of the case"
    )


def add_physics(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--physics", metavar="FILE.py", help="run this Python file, and use its Physics or System")


def physics_of(options: argparse.Namespace) -> "Physics | System | None":
    if options.physics is None:
        return None
    from escodegen.cli.physics_file import load_physics
    from escodegen.runtime.ranks import world

    with world().together():
        return load_physics(options.physics)


def add_transform(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--transform", metavar="FILE.py", help="run this file, and pass each kernel through its function"
    )


def transform_of(options: argparse.Namespace) -> Callable[[str, Any], Any] | None:
    return None if options.transform is None else transforms.load_transform(options.transform)


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", help="a number from `escodegen devices`, cpu, gpu, or part of a name")
    parser.add_argument("--schedule", type=str.lower, choices=("cpu", "gpu"), help="default: the device's kind")
    parser.add_argument("--threads", type=within(1, 4096), help="the cores that PoCL uses (default: all)")


def apply_threads(options: argparse.Namespace) -> None:
    if options.threads:
        from escodegen.runtime.device import use_threads

        use_threads(options.threads)


def orders(text: str) -> list[float]:
    return list(dict.fromkeys(map(within(1, 10), text.split(","))))


def add_model(parser: argparse.ArgumentParser, takes_several: bool = False) -> None:
    parser.set_defaults(flags=())
    if takes_several:
        parser.add_argument("--order", action=Noted, type=orders, default=[3], metavar="P[,P...]")
    else:
        parser.add_argument("--order", action=Noted, type=within(1, 10), metavar="P")
    parser.add_argument(
        "--points", action=Noted, type=int, help="finite differences of that order, with this many points a side"
    )
    parser.add_argument("--dim", action=Noted, type=int, choices=(2, 3), default=3)
    parser.add_argument("--precision", action=Noted, type=str.lower, choices=("double", "single"), default="double")


def scheme_of(options: argparse.Namespace, order: int) -> dict[str, Any]:
    """The options of `add_model`, as a case's [scheme]."""
    operator = {} if options.points is None else {"operator": "fd", "points": options.points}
    return {"order": order, "precision": options.precision, **operator}


def add_workload(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, nargs="?", help="default: the Taylor–Green vortex on a box")
    add_overrides(parser)
    add_physics(parser)
    add_model(parser, takes_several=True)
    add_device(parser)
    count = within(1, 1e10, float)
    parser.add_argument("--nodes", action=Noted, type=count, default=262_144, help="about this many (default: 64³)")


def refuse_flags(options: argparse.Namespace, purpose: str) -> None:
    """Those that a case settles."""
    for flag in sorted(options.flags):
        flag = flag.replace("_", "-")
        raise InputError(f"--{flag} is for {purpose}; change {options.case} with --set, as in scheme.order=4")


def workload_cases(options: argparse.Namespace, shape: str) -> list[Path | dict[str, Any]]:
    """The case, or the built-in box at each order."""
    from escodegen.case.scheme import check_block_size, read_scheme
    from escodegen.case.table import Table
    from escodegen.studies.workload import taylor_green

    if options.case is not None:
        refuse_flags(options, "the built-in box")
        return [options.case]
    if options.physics:
        raise InputError("--physics needs a case to go with it")
    schemes = [scheme_of(options, order) for order in options.order]
    for table in (Table("the options", "", scheme, {}) for scheme in schemes):
        check_block_size(table, read_scheme(table), options.dim)
    return [taylor_green(dimension=options.dim, nodes=options.nodes, shape=shape, **scheme) for scheme in schemes]
