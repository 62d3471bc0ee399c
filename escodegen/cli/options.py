"""Options that several commands share."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from escodegen.compiler import Model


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


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", help="a number from `escodegen devices`, cpu, gpu, or part of a name")
    parser.add_argument("--schedule", type=str.lower, choices=("cpu", "gpu"), help="default: the device's kind")
    parser.add_argument("--threads", type=within(1, 4096), help="the cores that PoCL uses (default: all)")


def apply_threads(options: argparse.Namespace) -> None:
    if options.threads:
        from escodegen.runtime.device import use_threads

        use_threads(options.threads)


def add_model(parser: argparse.ArgumentParser, order_is_required: bool = False) -> None:
    parser.add_argument("--order", type=within(1, 10), default=3, required=order_is_required, metavar="P")
    parser.add_argument("--points", type=int, help="finite differences of that order, with this many points a side")
    parser.add_argument("--dim", type=int, choices=(2, 3), default=3)
    parser.add_argument("--precision", type=str.lower, choices=("double", "single"), default="double")


def scheme_of(options: argparse.Namespace) -> dict[str, Any]:
    """The options of `add_model`, as a case's [scheme]."""
    operator = {} if options.points is None else {"operator": "fd", "points": options.points}
    return {"order": options.order, "precision": options.precision, **operator}


def model_of(options: argparse.Namespace, **more: Any) -> "Model":
    from escodegen.case.scheme import check_block_size, read_scheme
    from escodegen.case.table import Table

    scheme = Table("the options", "", {**scheme_of(options), **more}, {})
    model = read_scheme(scheme)
    check_block_size(scheme, model, options.dim)
    return replace(model, dimension=options.dim)


def add_nodes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--nodes", type=within(1, 1e10, float), default=262_144, help="about this many (default: 64³)")
