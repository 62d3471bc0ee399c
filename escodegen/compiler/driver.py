"""The compiler's stages, in order."""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from escodegen.compiler import printing, target, units
from escodegen.compiler.equations import equations_of
from escodegen.compiler.records import Kernel, Program, Request, Transform
from escodegen.compiler.schedules import Scheduled, schedule
from escodegen.compiler.skeleton import Skeleton
from escodegen.compiler.sources import load_template
from escodegen.compiler.tangents import differentiated
from escodegen.errors import RunError

logger = logging.getLogger(__name__)


def skeletons(request: Request) -> list[Skeleton]:
    model, system = request.model, equations_of(request.model)
    parts = load_template(request.template).build(system, model, request.schedule, *request.options)
    if request.functions:
        wanted = (part for part in parts if part.name in request.functions)
        return [replace(part, name=request.function_name(part.name), over="point") for part in wanted]
    if request.is_partial:
        parts = [replace(part, over="some_points") if part.over == "points" else part for part in parts]
    return [differentiated(part) for part in parts if part.name in request.tangents] if request.tangents else parts


def _program(skeleton: Skeleton, scheduled: Scheduled) -> Program:
    numbers = skeleton.model.dtype, skeleton.schedule.width
    unit = target.as_program(scheduled.kernel, scheduled.order, scheduled.functions, *numbers)
    printer = printing.for_schedule(skeleton.schedule, skeleton.model.dtype)
    text = target.opencl_text(
        unit, printer, skeleton.scratch_shapes, bool(skeleton.register_arrays), skeleton.over != "point"
    )
    if skeleton.over == "blocks" and skeleton.schedule.target == "cpu":
        text = target.behind_a_thin_kernel(text)
    shape = scheduled.local_size, skeleton.over, scheduled.local_bytes
    return Program(
        text, (Kernel(skeleton.name, scheduled.arguments, *shape, tuple(skeleton.columns), scheduled.reads),)
    )


def compile_skeletons(parts: list[Skeleton]) -> Program:
    programs = []
    with target.adapted():
        for skeleton in parts:
            start = time.perf_counter()
            programs.append(_program(skeleton, schedule(skeleton)))
            logger.info("%s: through loopy in %.2f s", skeleton.name, time.perf_counter() - start)
    return Program.joined(programs)


def generate(request: Request) -> Program:
    start = time.perf_counter()
    parts = skeletons(request)
    logger.info("%s: derived and lowered in %.2f s", request.template, time.perf_counter() - start)
    return compile_skeletons(parts)


def loopy_unit(skeleton: Skeleton) -> Any:
    """What a transformation is given."""
    found = []

    def keep(kernel: Any, functions: Mapping[str, int]) -> Any:
        found.append(units.published(kernel, functions, skeleton.model.dtype))
        return kernel

    with target.adapted():
        schedule(skeleton, keep)
    return found[0]


def _edited(skeleton: Skeleton, transform: Transform) -> tuple[Scheduled, bool]:
    """Also gives whether the transformation changed it."""
    changes = []

    def edit(kernel: Any, functions: Mapping[str, int]) -> Any:
        given = units.published(kernel, functions, skeleton.model.dtype)
        if (unit := transform.function(skeleton.name, given)) is given:
            return kernel
        changes.append(unit)
        return units.taken_back(unit, given, kernel)

    return schedule(skeleton, edit), bool(changes)


def transformed(request: Request, transform: Transform, plain: Program) -> Program:
    """`plain` is the program of `request`. Each kernel that `transform` changes is tried against that."""
    edited = []
    for skeleton in skeletons(request):
        try:
            # The user's function meets loopy as it is.
            scheduled, is_changed = _edited(skeleton, transform)
            with target.adapted():
                program = _program(skeleton, scheduled) if is_changed else None
            if program:
                transform.check(request, plain, program)
                transform.changed.add(skeleton.name)
        except Exception as error:
            words = str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
            raise transform.refusal(skeleton.name, " ".join(words.split())[:400]) from error
        edited.append((skeleton, scheduled, program))
    if not any(program for *_, program in edited):
        return plain
    with target.adapted():
        programs = [program or _program(skeleton, scheduled) for skeleton, scheduled, program in edited]
    return replace(Program.joined(programs), plain=plain)
