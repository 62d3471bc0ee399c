"""The faces between two levels of local time steps. To an element, the other level is a ghost neighbour.

Each side keeps a record for each face point: its state and viscous trace as polynomials in the fraction of its own
step, and the flux that has entered it. The other side reads its ghost from that record. A non-conservative
term G has no flux to share, so with one the record also has the time integral of the two sides' mean state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from escodegen.compiler.records import POINTS_AHEAD, Model, Schedule
from escodegen.compiler.skeleton import POINT, Array, Index, Place, Skeleton
from escodegen.physics.algebra import IfLess, Magnitude, Minimum, Named, Parameter, Scalar, Vector, jump
from escodegen.physics.equations import Equations

from .element import Element
from .limiter import limit

_ADDRESSES = ("state", "ghost_state", "trace", "ghost_trace", "tally", "record", "other_record")


def tally(element: Element, face_flux: Array) -> None:
    """The end of `residual`: sum over a step what enters by these faces, but for the ghost's viscous trace."""
    kernel = element.kernel
    meaning = "the entry of `tallies` for each face; 0 if no lane has another level there"
    slots = kernel.argument("tally_slots", meaning, ("block", element.face_count), True)
    tallies = kernel.element_argument("tallies", "the flux so far, by slot", element.line_count, face_flux.fields)
    kernel.phase("Tallies: what has crossed the faces to other levels in this step")
    with kernel.loop("face", element.face_count) as face:
        slot = kernel.index("tally_slot", slots[face])
        with kernel.when(slot, "!=", 0), kernel.parallel("face_point", element.line_count) as point:
            place, sums = face * element.line_count + point, tallies.of_block(slot).row(point)
            terms = zip(sums, element.traces.row(place), face_flux.row(place), strict=True)
            # Only a step's first stage has keep = 0.
            keeps, weight = Magnitude(Parameter("keep")), Parameter("weight")
            kernel.assign(sums, [IfLess(0, keeps, old, 0) + weight * (inner - out) for old, inner, out in terms])


@dataclass(frozen=True)
class _Record:
    start: list[Place]
    slope: list[Place]
    curve: list[Place]
    trace: list[Place]
    trace_slope: list[Place]
    flux: list[Place]
    mean: Sequence[Place] = ()

    @classmethod
    def at(cls, kernel: Skeleton, address: Index) -> "_Record":
        flat, count = kernel.flat_view("records"), kernel.model.field_count
        parts = range(kernel.model.record_parts)
        return cls(*([flat[address + part * count + field] for field in range(count)] for part in parts))


def _row(kernel: Skeleton, buffer: str, address: Index) -> list[Place]:
    model = kernel.model
    face_size = model.operator.size ** (model.dimension - 1)
    points = face_size * {"state": model.operator.size, "traces": 2 * model.dimension, "tallies": 1}[buffer]
    *_, stride = kernel.schedule.strides(points, model.field_count)
    return [kernel.flat_view(buffer)[address + field * stride] for field in range(model.field_count)]


class _Point:
    def __init__(self, name: str, model: Model, schedule: Schedule) -> None:
        self.kernel = kernel = Skeleton(f"level_{name}", model, schedule, over="points")
        meaning = f"the first number's place in the flat buffers: {', '.join(_ADDRESSES)}"
        table = kernel.argument("addresses", meaning, ("point", len(_ADDRESSES)), True)
        addresses, self._ahead = table.row(), replace(table, before=(POINT + POINTS_AHEAD,))
        at = {key: kernel.index(f"{key}_address", item) for key, item in zip(_ADDRESSES, addresses, strict=True)}
        (self.is_faster,) = kernel.argument("is_faster", "1 on the side with the shorter step", ("point", 1)).row()
        self.fraction = Named("fraction", IfLess(0, self.is_faster, Parameter("in_slower"), Parameter("in_faster")))
        """How far the other side is through its step."""
        self.inner, self.other = (_Record.at(kernel, at[key]) for key in ("record", "other_record"))
        self.state, self.ghost_state = (_row(kernel, "state", at[key]) for key in ("state", "ghost_state"))
        self.trace, self.ghost_trace = (_row(kernel, "traces", at[key]) for key in ("trace", "ghost_trace"))
        self.tally = _row(kernel, "tallies", at["tally"])

    def prefetch(self, record: str, parts: range) -> None:
        """Records lie face by face, and these kernels go node by node, so no processor foresees their reads."""
        count, address = self.kernel.model.field_count, self._ahead[_ADDRESSES.index(record)]
        self.kernel.prefetch("records_flat", address + parts.start * count, (len(parts) + 1) * count)

    @property
    def other_trace(self) -> list[Scalar]:
        return [a + self.fraction * b for a, b in zip(self.other.trace, self.other.trace_slope, strict=True)]


def _fill(at: _Point, system: Equations) -> None:
    fraction = at.fraction
    at.prefetch("other_record", range(5))
    terms = zip(at.other.start, at.other.slope, at.other.curve, strict=True)
    state = [Named("predicted", a + fraction * (b + fraction * c)) for a, b, c in terms]
    # At a shock a prediction can leave the physical states, and the start stands in for it.
    margin = 1
    for new, old in zip(*(system.positive_quantities(q).values() for q in (state, at.other.start)), strict=True):
        margin = Named("margin", Minimum(margin, 2 * new - old))
    state = [IfLess(0, margin, new, old) for new, old in zip(state, at.other.start, strict=True)]
    # The weight is zero in the second half of a stage.
    means = [old + Parameter("weight") * (a + b) / 2 for old, a, b in zip(at.inner.mean, at.state, state, strict=False)]
    at.kernel.assign([*at.ghost_state, *at.ghost_trace, *at.inner.mean], [*state, *at.other_trace, *means])


def _start(at: _Point) -> None:
    """A faster side's integral runs over both of its steps."""
    at.prefetch("record", range(1))
    kept = [IfLess(0, at.is_faster * Parameter("in_slower"), old, 0) for old in at.inner.mean]
    at.kernel.assign([*at.inner.start, *at.inner.mean], [*at.state, *kept])


def _slope(at: _Point, system: Equations) -> None:
    """After the first stage, which is Euler's method over `share` of the step.

    A slower side will also take `damping` times the change in what leaves here, by Lax and Friedrichs' splitting.
    """
    at.prefetch("record", range(5))
    *normal, area = at.kernel.argument("geometry", "n and A", ("point", system.dimension + 1)).row()
    change, share = jump(at.inner.start, at.state), Parameter("share")
    speed = Named("speed", system.waves.speed(at.inner.start, normal))

    def felt(state: Vector) -> list[Scalar]:
        terms = zip(
            system.waves.physical_flux(state, normal),
            system.waves.side_flux(at.inner.start, state, normal),
            strict=True,
        )
        return [flux + 2 * half for flux, half in terms]

    flux_change = jump(felt(at.inner.start), felt(at.state))
    strength = Named("strength", Parameter("damping") * area / (2 * share))
    damping = [-strength * (flux + speed * part) for flux, part in zip(flux_change, change, strict=True)]
    targets = [*at.inner.slope, *at.inner.curve, *at.inner.trace_slope]
    at.kernel.assign(targets, [*(part / share for part in change), *(0 for _ in change), *damping])


def _end(at: _Point) -> None:
    """After the last stage, whose trace is that at `share` of the step. The fraction is that at the step's middle."""
    at.prefetch("record", range(6))
    at.prefetch("other_record", range(3, 5))
    inner = at.inner
    ghost = at.other_trace
    kept = (IfLess(0, at.is_faster * Parameter("is_second"), old, 0) for old in inner.flux)
    flux = [old + new - Parameter("dt") * mean for old, new, mean in zip(kept, at.tally, ghost, strict=True)]
    curve = [
        Named("change", now - start) - slope
        for now, start, slope in zip(at.state, inner.start, inner.slope, strict=True)
    ]
    trace_slope = [(now - start) / Parameter("share") for now, start in zip(at.trace, inner.trace, strict=True)]
    at.kernel.assign([*inner.flux, *inner.curve, *inner.trace_slope], [*flux, *curve, *trace_slope])


def _excess(system: Equations, state: Vector, inner: _Record, other: _Record, area: Vector) -> list[Scalar]:
    """What entered the slower side beyond what the faster saw. Where G is a flux in disguise, it acts as that flux."""
    excess = [a + b for a, b in zip(inner.flux, other.flux, strict=True)]
    if system.waves.is_conservative:
        return excess
    dt = Parameter("dt")
    taken, due = (
        system.waves.side_flux(state, [Named("mean", part / dt) for part in side.mean], area) for side in (inner, other)
    )
    return [part + 2 * dt * Named("of_g", b - a) for part, a, b in zip(excess, taken, due, strict=True)]


def _correct(system: Equations, model: Model, schedule: Schedule) -> Skeleton:
    """Make what entered the slower side equal to what left the faster. A corner node is on several faces."""
    kernel, count = Skeleton("level_correct", model, schedule, over="points"), model.dimension
    meaning = "the node's place in `state`, and for each of its faces the places of both records"
    node, *places = kernel.argument("addresses", meaning, ("point", 1 + 2 * count), True).row()
    meaning = "for each face, 1/(ω₁J) and A·n; zeros for one that is not there"
    faces = kernel.argument("faces", meaning, ("point", count, 1 + count))
    records = [_Record.at(kernel, kernel.index("record", address)) for address in places]
    state, changes = _row(kernel, "state", kernel.index("node", node)), []
    for face in range(count):
        scale, *area = faces.row(face)
        inner, other = records[2 * face : 2 * face + 2]
        changes.append([scale * Named("excess", part) for part in _excess(system, state, inner, other, area)])
    kernel.assign(state, [old - Named("change", sum(parts)) for old, *parts in zip(state, *changes, strict=True)])
    return kernel


def build(system: Equations, model: Model, schedule: Schedule) -> list[Skeleton]:
    points = [_Point(name, model, schedule) for name in ("start", "trace", "fill", "slope", "end")]
    start, trace, fill, slope, end = points
    _start(start)
    _fill(fill, system)
    _slope(slope, system)
    _end(end)
    if system.is_viscous:
        trace.prefetch("record", range(3, 4))
        trace.kernel.assign(trace.inner.trace, trace.trace)
    kernels = [*(at.kernel for at in points if at is not trace or system.is_viscous), _correct(system, model, schedule)]
    if model.is_limited:
        element = Element(Skeleton("level_limit", model, schedule), system)
        limit(element, element.inverse_jacobian(), 1)
        if element.kernel.scratch_shapes:
            kernels.append(element.kernel)
    return kernels
