"""The compiler's stages, in order."""

import logging
import time
from typing import Any

from escodegen.compiler import target
from escodegen.compiler.equations import equations_of
from escodegen.compiler.records import Kernel, Program, Request
from escodegen.compiler.schedules import Scheduled, schedule
from escodegen.compiler.skeleton import Skeleton
from escodegen.compiler.sources import load_template
from escodegen.compiler.tangents import differentiated

logger = logging.getLogger(__name__)


def skeletons(request: Request) -> list[Skeleton]:
    model, system = request.model, equations_of(request.model)
    parts = load_template(request.template).build(system, model, request.schedule, *request.options)
    return [differentiated(part) for part in parts if part.name in request.tangents] if request.tangents else parts


def loopy_program(skeleton: Skeleton, scheduled: Scheduled) -> Any:
    numbers = skeleton.model.dtype, skeleton.schedule.width
    return target.as_program(scheduled.kernel, scheduled.order, scheduled.functions, *numbers)


def compile_skeletons(parts: list[Skeleton]) -> Program:
    programs = []
    with target.adapted():
        for skeleton in parts:
            start = time.perf_counter()
            scheduled = schedule(skeleton)
            text = target.opencl_text(
                loopy_program(skeleton, scheduled), skeleton.scratch_shapes, bool(skeleton.own_arrays)
            )
            shape = scheduled.local_size, skeleton.over, scheduled.local_bytes
            programs.append(
                Program(text, (Kernel(skeleton.name, scheduled.arguments, *shape, tuple(skeleton.columns)),))
            )
            logger.info("%s: through loopy in %.2f s", skeleton.name, time.perf_counter() - start)
    return Program.joined(programs)


def generate(request: Request) -> Program:
    start = time.perf_counter()
    parts = skeletons(request)
    logger.info("%s: derived and lowered in %.2f s", request.template, time.perf_counter() - start)
    return compile_skeletons(parts)
