"""The disturbances that measure the spectrum, in units of each field's size: see `runtime/disturbances.py`."""

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Index, Skeleton
from escodegen.physics.algebra import Named, Parameter, Vector, jump
from escodegen.physics.equations import Equations

from .element import Element


def _start(element: Element, node: Index) -> tuple[Vector, Vector, Vector]:
    """q⁰, q − q⁰ and the sizes."""
    start = element.previous.row(node)
    return start, jump(start, element.state.row(node)), element.system.reports.disturbance_sizes(start)


def build(system: Equations, model: Model, schedule: Schedule) -> list[Skeleton]:
    move, scale = (Element(Skeleton(name, model, schedule), system) for name in ("probe_move", "probe_scale"))
    move.kernel.phase("The next disturbance, from the last one and the increment")
    with move.kernel.parallel("node", move.node_count) as node:
        terms = zip(*_start(move, node), move.register.row(node), strict=True)
        keep, advance = Parameter("keep"), Parameter("advance")
        moved = [q + Named("change", keep * change + advance * size * rate) for q, change, size, rate in terms]
        move.kernel.assign(move.state.row(node), moved)

    inverse_jacobian = scale.inverse_jacobian()
    (step,) = scale.kernel.argument("steps", "each element's time step", ("block", 1, "lane")).row()
    scale.kernel.phase("The increment as a relative change in one step")
    with scale.kernel.parallel("node", scale.node_count) as node:
        factor, row = Named("factor", step * inverse_jacobian.row(0, node)[0]), scale.register.row(node)
        scale.kernel.assign(row, [factor * rate / size for rate, size in zip(row, _start(scale, node)[2], strict=True)])
    return [move.kernel, scale.kernel]
