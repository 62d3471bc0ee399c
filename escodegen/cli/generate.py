"""Write standalone OpenCL kernels, and a manifest of their arguments, layouts and launch sizes."""

import argparse
from dataclasses import replace
from pathlib import Path

from escodegen.cli import options as shared
from escodegen.errors import InputError, suggestion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser, order_is_required=True)
    parser.add_argument("--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--target", type=str.lower, choices=("cpu", "gpu"), default="cpu")
    parser.add_argument("--width", type=int, choices=(2, 4, 8, 16), default=8, help="a CPU's lanes (default: 8)")
    parser.add_argument(
        "--group-size",
        type=shared.within(1, 1024),
        default=512,
        help="the most work-items in a GPU's group (default: 512)",
    )
    parser.add_argument("--flux", type=str.lower, default="ismail-roe")
    parser.add_argument("--dissipation", type=str.lower, default="characteristic")
    parser.add_argument("--shock-capturing", nargs="?", const=True, default=False, choices=["positivity"])
    parser.add_argument("--tangent", action="store_true", help="also write the derivatives of a stage's kernels")
    parser.add_argument("--euler", action="store_true", help="leave out all viscous code")
    parser.add_argument(
        "--boundary", type=str.lower, action="append", metavar="KIND", help="default: sat, slip and farfield"
    )


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.export import write_kernels
    from escodegen.compiler.tuning import Limits, default_schedule
    from escodegen.physics.boundaries import CONDITIONS
    from escodegen.physics.dissipation import DISSIPATIONS
    from escodegen.physics.fluxes import FLUXES

    kinds = options.boundary or ["sat", "slip", "farfield"][options.euler :]
    choices = [("flux", options.flux, list(FLUXES)), ("dissipation", options.dissipation, list(DISSIPATIONS))]
    for flag, value, known in [*choices, *(("boundary", kind, list(CONDITIONS)) for kind in kinds)]:
        if value not in known:
            raise InputError(f"--{flag} {value!r} is not an option. {suggestion(value, known)}")
    viscosity = None if options.euler else "constant"
    model = replace(
        shared.model_of(options, shock_capturing=options.shock_capturing),
        flux=options.flux,
        dissipation=options.dissipation,
        viscosity=viscosity,
    )
    schedule = default_schedule(options.target, model, Limits(options.width, options.group_size))
    print(
        *write_kernels(options.output, model, schedule, {kind: kind for kind in kinds}, (), options.tangent), sep="\n"
    )
