"""Face data from a buffer into a message for other ranks, and from theirs into the ghost blocks."""

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Skeleton
from escodegen.physics.equations import Equations


def build(system: Equations, model: Model, schedule: Schedule, fields: int, stride: int) -> list[Skeleton]:
    kernels = [Skeleton(name, model, schedule, over="points") for name in ("pack", "unpack")]
    for kernel in kernels:
        (address,) = kernel.argument("addresses", "the first field's place", ("point", 1), True).row()
        message = kernel.argument("message", "the fields of each point", ("point", fields)).row()
        stored = [kernel.flat_view("values")[address + field * stride] for field in range(fields)]
        kernel.assign(*((message, stored) if kernel.name == "pack" else (stored, message)))
    return kernels
