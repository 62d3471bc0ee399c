"""Write standalone OpenCL kernels, with a manifest and a C header of their arguments, layouts and launch sizes."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from escodegen.cli import options as shared
from escodegen.errors import InputError

if TYPE_CHECKING:
    from escodegen.compiler.export import Export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, nargs="?", help="write this case's own kernels, and its arrays too")
    shared.add_overrides(parser)
    shared.add_model(parser)
    parser.add_argument("--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--target", type=str.lower, choices=("cpu", "gpu"), default="cpu")
    parser.add_argument("--width", type=int, choices=(2, 4, 8, 16), default=8, help="a CPU's lanes (default: 8)")
    parser.add_argument(
        "--group-size",
        type=shared.within(1, 1024),
        default=512,
        help="the most work-items in a GPU's group (default: 512)",
    )
    parser.add_argument("--flux", action=shared.Noted, type=str.lower, default="ismail-roe")
    parser.add_argument("--dissipation", action=shared.Noted, type=str.lower, default="characteristic")
    parser.add_argument("--shock-capturing", nargs="?", const=True, default=False, choices=["positivity"])
    shared.add_physics(parser)
    shared.add_transform(parser)
    parser.add_argument("--tangent", action="store_true", help="also write the derivatives of a stage's kernels")
    parser.add_argument(
        "--measured-step",
        action="store_true",
        help="with a case: take a run's first steps, and write its state, scheme and step",
    )
    parser.add_argument("--euler", action="store_true", help="leave out all viscous code")
    parser.add_argument(
        "--boundary", type=str.lower, action="append", metavar="KIND", help="default: sat, slip and farfield"
    )


def _without_case(options: argparse.Namespace, physics: Any) -> "Export":
    from escodegen.embedding.choices import chosen

    if options.set or options.measured_step:
        raise InputError(f"{'--set' if options.set else '--measured-step'} needs a case")
    if options.order is None:
        raise InputError("give --order, or a case")
    scheme = shared.scheme_of(options, options.order) | {"shock_capturing": options.shock_capturing}
    scheme |= {key: getattr(options, key) for key in ("flux", "dissipation") if key in options.flags}
    return chosen(scheme, options.dim if "dim" in options.flags else None, options.euler, options.boundary, physics)


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.export import write_kernels
    from escodegen.compiler.tuning import Limits, default_schedule

    physics, transform = shared.physics_of(options), shared.transform_of(options)
    schedule_for = partial(default_schedule, options.target, limits=Limits(options.width, options.group_size))
    if options.case:
        from escodegen.embedding.case_arrays import write_case

        options.flags = {
            *options.flags,
            *(key for key in ("shock_capturing", "euler", "boundary") if getattr(options, key)),
        }
        shared.refuse_flags(options, "kernels without a case")
        paths = write_case(
            options.output,
            options.case,
            options.set,
            physics,
            transform,
            schedule_for,
            options.tangent,
            options.measured_step,
        )
    else:
        export = _without_case(options, physics)
        if transform:
            from escodegen.runtime import device, trials

            checked = trials.checked(transform, device.choose(None, export.model.precision), has_case=False)
            export = replace(export, model=replace(export.model, transform=checked))
        paths = write_kernels(options.output, export, schedule_for(export.model), options.tangent)
    print(*paths, sep="\n")
