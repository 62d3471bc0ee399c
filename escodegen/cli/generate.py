"""Write standalone OpenCL kernels, and a manifest of their arguments, layouts and launch sizes."""

import argparse
from pathlib import Path

from escodegen.cli import options as shared
from escodegen.errors import InputError, suggestion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser, order_is_required=True)
    parser.add_argument("--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--target", type=str.lower, choices=("cpu", "gpu"), default="cpu")
    parser.add_argument("--width", type=int, choices=(2, 4, 8, 16), default=8, help="a CPU's lanes (default: 8)")
    parser.add_argument("--flux", type=str.lower, default="ismail-roe")
    parser.add_argument("--dissipation", type=str.lower, default="characteristic")
    parser.add_argument("--euler", action="store_true", help="leave out all viscous code")
    parser.add_argument(
        "--boundary", type=str.lower, action="append", metavar="KIND", help="default: sat, slip and farfield"
    )


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler import Model
    from escodegen.compiler.export import standalone_files
    from escodegen.compiler.tuning import Limits, default_schedule
    from escodegen.files import write_text
    from escodegen.physics.boundaries import CONDITIONS
    from escodegen.physics.dissipation import DISSIPATIONS
    from escodegen.physics.fluxes import FLUXES

    kinds = options.boundary or ["sat", "slip", "farfield"][options.euler :]
    choices = [("flux", options.flux, list(FLUXES)), ("dissipation", options.dissipation, list(DISSIPATIONS))]
    for flag, value, known in [*choices, *(("boundary", kind, list(CONDITIONS)) for kind in kinds)]:
        if value not in known:
            raise InputError(f"--{flag} {value!r} is not an option. {suggestion(value, known)}")
    try:
        options.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--output {options.output}: cannot be made: {error.strerror}") from None
    viscosity = None if options.euler else "constant"
    model = Model(options.dim, options.order, options.flux, options.dissipation, viscosity, False, options.precision)
    schedule = default_schedule(options.target, model, Limits(vector_width=options.width))
    for name, text in standalone_files(model, schedule, kinds).items():
        write_text(options.output / name, text)
        print(options.output / name)
