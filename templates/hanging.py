"""Hanging faces (docs/method.md). A lane is a large face, and its *mortar* is the points of the small ones on it.

To the elements on both sides, a ghost stands across. `hanging_states` runs before `residual`, and gives each small
face the large one's entropy variables. `hanging_fluxes` runs before `update`, and gives the large face what the small
ones sent, with the pairs of Chan, Bencomo and Del Rey Fernández (2021) that close the entropy's budget.
"""

import operator

import numpy as np
import sympy

from escodegen.compiler.records import Model, Schedule
from escodegen.compiler.skeleton import Array, Index, Place, Skeleton
from escodegen.physics.algebra import IfLess, Maximum, Minimum, Named, Scalar, Vector, jump, named
from escodegen.physics.equations import Equations

from .pairs import PairFlux

_LARGE = ("state", "ghost_state", "trace", "ghost_trace")
_SMALL = ("state", "ghost_state", "trace")
_NEWTON_STEPS = 6
_OVERSHOOT = 2
"""How many times beyond its range on the large face a positive quantity may be, in a ghost."""


class _Mortar:
    def __init__(self, name: str, system: Equations, model: Model, schedule: Schedule) -> None:
        self.kernel = kernel = Skeleton(f"hanging_{name}", model, schedule)
        self.system, self.fields, self.dimension = system, system.field_count, model.dimension
        self.size, self.axes = model.operator.size, model.dimension - 1
        self.points, self.smalls = self.size**self.axes, 2**self.axes
        self.count = self.smalls * self.points
        self._addresses = {
            side: kernel.argument(
                f"{side}_addresses",
                f"the first field's place in the flat buffers: {', '.join(names)}",
                ("block", count, len(names), "lane"),
                True,
            )
            for side, count, names in (("large", self.points, _LARGE), ("small", self.count, _SMALL))
        }
        shape = ("block", self.smalls * self.axes * self.size, self.size, "lane")
        self.interpolation, self.nearest = (
            kernel.argument(name, f"along each axis of each small face: {meaning}", shape)
            for name, meaning in (("interpolation", "from the large one"), ("nearest", "1 at its nearest point"))
        )
        meaning = "1 where a ghost is the nearest point's state, and 0 where it is interpolated"
        self.is_copied = kernel.argument("hanging_copies", meaning, ("block", self.count, 1, "lane"))
        positions = np.indices((self.size,) * self.axes).reshape(self.axes, -1).T
        rows = (np.arange(self.smalls)[:, None, None] * self.axes + np.arange(self.axes)) * self.size + positions
        self._positions = kernel.constant("point_position", positions)
        self._rows = kernel.constant("mortar_rows", rows.reshape(-1, self.axes))

    def places(self, side: str, name: str, point: Index) -> list[Place]:
        kernel, is_state = self.kernel, name.endswith("state")
        address = kernel.index("address", self._addresses[side][point, _LARGE.index(name)], by_lane=True)
        *_, stride = kernel.schedule.strides(self.points * (self.size if is_state else 2 * self.dimension), self.fields)
        flat = kernel.flat_view("state" if is_state else "traces")
        return [flat[address + field * stride] for field in range(self.fields)]

    def read(self, side: str, name: str, point: Index) -> list[Place]:
        return self.kernel.let(name, self.places(side, name, point))

    def write(self, side: str, name: str, point: Index, values: Vector) -> None:
        """Lanes are scattered one by one, so nothing is computed meanwhile."""
        self.kernel.assign(self.places(side, name, point), self.kernel.let(name, values))

    def entry(self, matrices: Array, mortar: Index, point: Index) -> Scalar:
        """The weight of a large face's point at a point of the mortar."""
        places = zip(self._rows.row(mortar), self._positions.row(point), strict=True)
        return Named(
            "entry",
            sympy.Mul(*(matrices[self.kernel.index("row", a), self.kernel.index("column", b)] for a, b in places)),
        )


def _inverted(at: _Mortar, variables: Vector, state: list[Place]) -> Scalar:
    """Move `state`, which is near, to that of the entropy `variables`. Gives 1 if it got there, and otherwise 0."""
    kernel, system = at.kernel, at.system
    if system.has_inverse:
        kernel.assign(state, system.state_with(variables, state))
        return 1
    before = kernel.let("before", state)
    with kernel.loop("newton", _NEWTON_STEPS):
        kernel.assign(before, state)
        kernel.assign(state, system.state_with(variables, before))
    # The error after a step is about the square of that step.
    last, usual = (system.reports.squared_size(state, v) for v in (jump(before, state), system.reports.scales(state)))
    return IfLess(Named("last_step", last), float(np.finfo(kernel.model.dtype).eps) * usual, 1, 0)


def _states(at: _Mortar) -> None:
    kernel, system = at.kernel, at.system
    states, variables = (kernel.scratch(name, at.points, at.fields) for name in ("large_state", "large_variables"))
    kernel.phase("Large: its entropy variables, and a ghost that is the face itself")
    with kernel.parallel("point", at.points) as point:
        state = at.read("large", "state", point)
        kernel.assign([*states.row(point), *variables.row(point)], [*state, *system.entropy_variables(state)])
        at.write("large", "ghost_state", point, state)

    def positive(state: Vector) -> list[Scalar]:
        return list(system.positive_quantities(state).values())

    kernel.phase("Small: a ghost with those variables or, beside a jump, with the nearest point's")
    with kernel.parallel("mortar_point", at.count) as mortar:
        wanted, ghost, nearest = (kernel.let(name, [0] * at.fields) for name in ("wanted", "ghost", "nearest_state"))
        least, most = (kernel.let(name, positive(states.row(0))) for name in ("least", "most"))
        with kernel.loop("point", at.points) as point:
            weight, is_nearest = (at.entry(matrices, mortar, point) for matrices in (at.interpolation, at.nearest))
            state = states.row(point)
            for sums, share, row in (
                (wanted, weight, variables.row(point)),
                (ghost, weight, state),
                (nearest, is_nearest, state),
            ):
                kernel.assign(sums, [total + share * part for total, part in zip(sums, row, strict=True)])
            kernel.assign(
                [*least, *most], [*map(Minimum, least, positive(state)), *map(Maximum, most, positive(state))]
            )
        is_sound = _inverted(at, wanted, ghost)
        # A comparison with NaN fails too.
        for low, value, high in zip(least, positive(ghost), most, strict=True):
            is_sound = IfLess(low, _OVERSHOOT * value, IfLess(value, _OVERSHOOT * high, is_sound, 0), 0)
        (is_copied,) = kernel.let("is_copied", [1 - is_sound])
        kernel.assign(at.is_copied.row(mortar), [is_copied])
        at.write(
            "small", "ghost_state", mortar, [IfLess(0, is_copied, *two) for two in zip(nearest, ghost, strict=True)]
        )


def _fluxes(at: _Mortar) -> None:
    kernel, waves, dimension = at.kernel, at.system.waves, at.dimension
    pair_flux = PairFlux(at.system, kernel.model.system is not None)
    meaning = "ωA·n out of the large face, and ω; zeros for a small face that is not there"
    small_geometry = kernel.argument("small_geometry", meaning, ("block", at.count, dimension + 1, "lane"))
    meaning = "the part of ωA·n that the mortar does not bring, over the mortar's Σω; and A·n"
    large_geometry = kernel.argument("large_geometry", meaning, ("block", at.points, 2 * dimension, "lane"))
    sides = ("large", at.points), ("small", at.count)
    large, small = (kernel.scratch(f"{side}_variables", count, len(pair_flux.parts)) for side, count in sides)
    large_sums, small_sums = (kernel.scratch(f"{side}_sums", count, at.fields) for side, count in sides)
    weights = kernel.constant("point_weights", kernel.model.operator.product_weights(at.axes))

    kernel.phase("Large: what takes back the flux that it had against itself")
    with kernel.parallel("point", at.points) as point:
        state, trace = (at.read("large", name, point) for name in ("state", "trace"))
        side = waves.side_flux(state, state, large_geometry.row(point)[dimension:])
        sums = [weights[point] * part for part in jump(side, trace)]
        kernel.assign([*large.row(point), *large_sums.row(point)], [*pair_flux.variables(state), *sums])
    kernel.phase("Small: the flux that leaves its ghost")
    with kernel.parallel("mortar_point", at.count) as mortar:
        ghost, trace = (at.read("small", name, mortar) for name in ("ghost_state", "trace"))
        *area, weight = small_geometry.row(mortar)
        sums = [weight * part for part in trace]
        if not waves.is_conservative:
            sums = waves.with_side_flux(sums, ghost, at.read("small", "state", mortar), area)
        kernel.assign([*small.row(mortar), *small_sums.row(mortar)], [*pair_flux.variables(ghost), *sums])

    kernel.phase("Pairs: each point of the large face with each ghost, in turns in which none has two")
    wrapped = kernel.constant("wrapped", np.arange(2 * at.points) % at.points)
    with (
        kernel.loop("small_face", at.smalls) as face,
        kernel.loop("turn", at.points) as turn,
        kernel.parallel("point", at.points, is_staged=True) as point,
    ):
        mortar = kernel.index("mortar_point", face * at.points + wrapped[point + turn])
        (*area, weight), entry = small_geometry.row(mortar), at.entry(at.interpolation, mortar, point)
        normal = named(
            "normal", (entry * a + weight * b for a, b in zip(area, large_geometry.row(point), strict=False))
        )
        ours, theirs = pair_flux(large.row(point), small.row(mortar), normal)
        own, other = large_sums.row(point), small_sums.row(mortar)
        kernel.assign([*own, *other], [*map(operator.add, own, ours), *map(operator.sub, other, theirs)])

    kernel.phase("Back: the ghosts' sums to the large face, by the transpose of what made them")
    with kernel.parallel("point", at.points) as point:
        totals = kernel.let("total", large_sums.row(point))
        with kernel.loop("mortar_point", at.count) as mortar:
            entries = (at.entry(matrices, mortar, point) for matrices in (at.nearest, at.interpolation))
            share = Named("share", IfLess(0, at.is_copied[mortar, 0], *entries))
            kernel.assign(totals, [a + share * b for a, b in zip(totals, small_sums.row(mortar), strict=True)])
        at.write("large", "ghost_trace", point, [total / weights[point] for total in totals])


def build(system: Equations, model: Model, schedule: Schedule) -> list[Skeleton]:
    states, fluxes = (_Mortar(name, system, model, schedule) for name in ("states", "fluxes"))
    _states(states)
    _fluxes(fluxes)
    return [states.kernel, fluxes.kernel]
