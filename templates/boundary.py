"""One boundary condition, point by point. To the elements, a boundary is a ghost neighbour.

`boundary_state` runs before `residual` and gives it the state outside and w* − w⁻. `boundary_flux`
runs after, and gives `update` f^V*. `boundary_report` runs after a whole residual, and `boundary_remember`,
if the condition has a memory, after each step.
"""

from dataclasses import replace

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Place, Skeleton
from escodegen.physics.algebra import Parameter, jump
from escodegen.physics.boundaries import Condition
from escodegen.physics.equations import Equations

from .matrix_sign import matrix_sign

_ADDRESSES = ("state", "ghost_state", "trace", "ghost_trace", "jump")


class _Point:
    def __init__(self, kernel: Skeleton, system: Equations, condition: Condition) -> None:
        self.kernel, self.system = kernel, system
        dimension, size = kernel.model.dimension, kernel.model.operator.size
        face_size = size ** (dimension - 1)
        self.layouts = {
            "state": (size * face_size, system.field_count),
            "traces": (2 * dimension * face_size, system.field_count),
            "boundary_jumps": (face_size, system.diffusion.count),
        }
        meaning = f"the first field's place in the flat buffers: {', '.join(_ADDRESSES)}"
        self.addresses = kernel.argument("addresses", meaning, ("point", len(_ADDRESSES)), True)
        *normal, self.area, lift = kernel.argument("geometry", "n, A and L", ("point", dimension + 2)).row()
        data = kernel.argument("data", "the condition's values", ("point", condition.data_count(dimension)))
        self.state = self.row("state", "state")
        flux = [trace / self.area for trace in self.row("traces", "trace")[-system.diffusion.count :]]
        self.known = system.boundaries.point(self.state, normal, lift, data.row(), flux)
        if condition.remembered:
            shape = "point", len(condition.remembered(self.known))
            memory = kernel.argument("memory", "the running mean that the condition keeps", shape).row()
            self.known = replace(self.known, memory=memory)

    def row(self, buffer: str, address: str) -> list[Place]:
        points, fields = self.layouts[buffer]
        *_, stride = self.kernel.schedule.strides(points, fields)
        flat = self.kernel.flat_view(buffer)
        return [flat[self.addresses[_ADDRESSES.index(address)] + field * stride] for field in range(fields)]


def build(system: Equations, model: Model, schedule: Schedule, kind: str, is_audited: bool = False) -> list[Skeleton]:
    condition = system.boundaries.condition(kind)
    outside, flux, remember, report = (
        _Point(Skeleton(f"boundary_{name}", model, schedule, over="points"), system, condition)
        for name in ("state", "flux", "remember", "report")
    )
    outside.kernel.phase("The state outside the boundary, and with diffusion the jump w* - w")
    if matrices := condition.matrices:
        signs = [matrix_sign(outside.kernel, matrix) for matrix in matrices(outside.known)]
        outside.known = replace(outside.known, signs=signs)
    targets, values = outside.row("state", "ghost_state"), condition.outside(outside.known).conserved
    if system.is_viscous:
        change = jump(system.diffusion.variables(outside.state), condition.viscous(outside.known).variables)
        if any(part.definition != 0 for part in change):
            targets, values = targets + outside.row("boundary_jumps", "jump"), values + change
        flux.kernel.phase("The viscous flux through the boundary")
        # A trace points out of its own element, which for a ghost is into the fluid.
        outward = condition.viscous(flux.known).flux
        flux.kernel.assign(flux.row("traces", "ghost_trace")[-len(outward) :], [-flux.area * part for part in outward])
    outside.kernel.assign(targets, values)

    if condition.remembered:
        remember.kernel.phase("The running mean takes in the present state")
        pairs, share = zip(remember.known.memory, condition.remembered(remember.known), strict=True), Parameter("share")
        remember.kernel.assign(remember.known.memory, [(1 - share) * old + share * new for old, new in pairs])

    sides = condition, report.known, report.state, report.row("state", "ghost_state")
    columns = system.boundaries.report(*sides) | (system.boundaries.audit(*sides) if is_audited else {})
    report.kernel.phase("What crosses the boundary, by the numerical fluxes")
    report.kernel.columns = list(columns)
    results = report.kernel.argument("results", "one number for each column", ("point", len(columns)))
    report.kernel.assign(results.row(), columns.values())
    return [point.kernel for point in (outside, flux, remember, report) if point.kernel.statements]
