"""Two kernels that measure a device: one only multiplies and adds, and one only moves memory."""

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import BLOCK, Skeleton
from escodegen.physics.algebra import Parameter
from escodegen.physics.equations import Equations


def build(
    system: Equations, model: Model, schedule: Schedule, points: int, fields: int, repeats: int
) -> list[Skeleton]:
    arithmetic, stream = (Skeleton(name, model, schedule) for name in ("arithmetic", "stream"))
    scale, shift = Parameter("scale"), Parameter("shift")

    values = arithmetic.element_argument("values", "any finite numbers", points, fields)
    with arithmetic.parallel("point", points) as point:
        chains = arithmetic.let("chain", values.row(point))
        with arithmetic.loop("repeat", repeats):
            arithmetic.assign(chains, [scale * chain + shift for chain in chains])
        arithmetic.assign(values.row(point), chains)

    values = stream.element_argument("values", "any finite numbers", points, fields)
    with stream.parallel("point", points) as point:
        stream.prefetch("values", (BLOCK * points + point + 8) * fields, fields)
        stream.assign(values.row(point), [scale * value + shift for value in values.row(point)])
    return [arithmetic, stream]
