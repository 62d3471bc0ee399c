"""The step that keeps the error in time within its target."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from escodegen.stepping.attempt import Attempt, Way
from escodegen.stepping.error_account import Account
from escodegen.stepping.limits.limit import Cause, Limit
from escodegen.stepping.motions import Decay, Motions
from escodegen.stepping.sizes import Gauge, Sizes
from escodegen.stepping.step_limit import Rates

_LEAST, _MOST = 1e-9, 1e-2
"""Of the default target, which is otherwise the mesh's error."""
_UNIFORM = 1e-6
"""The target for a flow that is too smooth for the mesh to have any error."""
_OF_MESH = 4.0
"""The mesh's error, over the size of the first mode that it lacks."""
_LEAST_BUDGET = 0.1
"""Over the flow's age, steps like the present one may add what is left of the target, and at least this share of it."""
_AT_LEVELS = 0.1
"""The share of the target for the error where levels meet, which lies in the few nodes on those faces."""
_SHORTEST = 1 / 256
"""Of the cautious step. A flow that starts from nothing has the same relative error with any step."""
_STRIDE = 8
"""The steps that any flow is expected to last, and the most that one reading of the motions serves."""
_SURVEY = 32
"""The steps between two looks at the dissipation."""


class _Term(NamedTuple):
    """One kind of error: for each element, its size over dt^`power`, and the amplitude that it cannot exceed."""

    errors: np.ndarray
    amplitudes: np.ndarray
    power: int
    size: float


class TimeError(Limit):
    cause, key = Cause.ERROR, "time_error"
    remembered = (
        *("mean", "variation", "noise", "allowed", "allowed_at_once", "decay", "dissipation"),
        *("read_dt", "read_estimate", "read_step", "steps", "owed"),
    )

    def __init__(self, gauge: Gauge, target: float | None) -> None:
        self.gauge, self.target, self.model = gauge, target, gauge.solver.problem.model
        self.mean: list[float] = []
        """Empty until `begin`."""
        self.variation = self.noise = 0.0
        """The flow's largest so far, and what rounding leaves in any size."""
        self.allowed = self.allowed_at_once = 0.0
        """The error of all steps in resolved motions, and that of one step in any."""
        self.decay, self.dissipation = Decay(), 0.0
        """The rate at which the entropy's dissipation damps the flow."""
        self.read_dt = self.read_estimate = 0.0
        self.read_step = self.steps = 0
        """Of the step that showed the `motions`, and of the latest."""
        self.motions, self.account = Motions(*np.zeros((5, len(gauge.unit)))), Account()
        self._speed, self._terms = 0.0, dict[Any, list[_Term]]()

    @property
    def relative(self) -> float:
        """The estimate, over the flow's variation. Two digits are more than it is good for."""
        error = max(self.account.error, self.account.remnant, self.account.held)
        is_uniform = not self.variation or (error <= self.noise and self.variation <= 1000 * self.noise)
        return 0.0 if is_uniform else float(f"{error / self.variation:.2g}")

    def begin(self, trial: Attempt) -> None:
        """From an attempt that will be undone."""
        self.mean = list(self.gauge.mean)
        self.judge(trial)
        self.read_step = 0

    def _read(self, attempt: Attempt, sizes: Sizes) -> None:
        # One mode of a shock passes through zero now and then.
        held = 0.8 * self.motions.roughness if self.model.is_limited else 0.0
        self.motions, self._terms = Motions.of(attempt, sizes, self.gauge, held), {}
        self.decay = self.motions.decay(attempt, sizes, self.gauge) if self.model.has_source else Decay()
        mesh, state = self.gauge.whole(sizes.rough_state, sizes.state)
        self.noise = self.gauge.rounding * state
        of_mesh = self._mesh_error(mesh)
        targets = (self.target, self.target / _STRIDE) if self.target else (min(of_mesh, _MOST), of_mesh)
        self.allowed, self.allowed_at_once = (max(target * self.variation, self.noise) for target in targets)

    def _mesh_error(self, highest_modes: float) -> float:
        if highest_modes <= self.noise or not self.variation:
            return _UNIFORM
        # Each further mode is taken to be as much smaller as those so far have been.
        degree = min(self.model.operator.size - 1, self.model.operator.degree + 1)
        return max(_OF_MESH * (highest_modes / self.variation) ** (1 + 1 / degree), _LEAST)

    def _terms_of(self, way: Way) -> list[_Term]:
        """The resolved motions' for each unit of time, all motions' in one step, and those where levels meet."""
        if (key := (way.scheme.name, way.scheme.order, way.split)) not in self._terms:
            motions, order = self.motions, way.scheme.order
            amplitude, rate = motions.amplitude, motions.amplitude * motions.rate(way)
            parts = [
                (rate * motions.resolved, amplitude * motions.resolved, order),
                (rate * way.split.element_shares, amplitude, order + 1),
            ]
            if way.split.depth:
                second, first = motions.at_levels(way, self.model.operator.weights[0])
                parts += [(second, amplitude, 2), (first, amplitude, 1)]
            sizes = self.gauge.whole(*(errors for errors, *_ in parts))
            self._terms[key] = [_Term(*part, size) for part, size in zip(parts, sizes, strict=True)]
        return self._terms[key]

    def allows(self, way: Way, rates: Rates, most: float) -> float:
        budget = max(self.allowed - self.account.resolved, _LEAST_BUDGET * self.allowed)
        bounds, longest = (budget, self.allowed_at_once, *[_AT_LEVELS * self.allowed] * 2), math.inf
        factors = self.account.horizon + _STRIDE * self.read_dt, 1, 1, 1
        for term, bound, factor in zip(self._terms_of(way), bounds, factors, strict=False):
            if (scale := factor * most**term.power) * term.size > bound and (
                self.gauge.whole(np.minimum(scale * term.errors, term.amplitudes))[0] > bound
            ):
                longest = min(longest, (bound / (factor * term.size)) ** (1 / term.power))
        if longest == math.inf:
            return longest
        cautious = way.split.longest(rates.with_source)
        # In steps of 2%, so that rounding and the partition rarely decide it.
        return cautious * 1.02 ** math.floor(math.log(max(longest / cautious, _SHORTEST), 1.02))

    def judge(self, attempt: Attempt) -> float:
        if not (sizes := attempt.sizes):
            return 1.0
        variation, change, estimate = self.gauge.whole(sizes.variation, sizes.change, sizes.estimate)
        self.variation, self._speed = max(self.variation, variation), change / attempt.dt
        if self.steps and attempt.is_cut and attempt.dt < 0.7 * self.read_dt:
            # A sliver before an output has little but rounding in its estimate. If more follow, one of them is read.
            self.read_dt /= 2
            return 1.0
        is_recent = self.steps + 1 - self.read_step in range(1, min(self.steps // _STRIDE, _STRIDE))
        if (
            is_recent
            and math.isclose(estimate, self.read_estimate, rel_tol=0.2)
            and math.isclose(attempt.dt, self.read_dt, rel_tol=0.2)
        ):
            return 1.0
        self.read_dt, self.read_estimate, self.read_step = attempt.dt, estimate, self.steps + 1
        self._read(attempt, sizes)
        share = self.allows(attempt.way, attempt.before, attempt.dt) / attempt.dt
        return max(share, 0.1) if share < 0.6 else 1.0

    def accept(self, attempt: Attempt) -> None:
        self.steps += 1
        self.account = self.account.stepped(attempt.way, attempt.dt, self._speed, self.decay, self.dissipation)
        if self.read_step == self.steps:
            self.account = self.account.revised(attempt.way, attempt.dt, self.motions, self.gauge, self.decay.spared)
        if self.steps % _SURVEY == 0 and self.variation:
            self.gauge.solver.residual(attempt.after.time)
            found = self.gauge.solver.integrals()
            removed = float(found.get("viscous_dissipation", 0) + found["numerical_dissipation"])
            self.dissipation, self.owed = max(removed, 0) / self.variation**2, self.owed + 1

    @property
    def memory(self) -> dict[str, Any]:
        return super().memory | {"account": asdict(self.account)}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"step_motions": self.motions.stacked}

    def recall(self, memory: dict[str, Any], array: Callable[[str], np.ndarray]) -> None:
        super().recall(memory, array)
        self.motions, self.account, self._terms = Motions(*array("step_motions")), Account(**memory["account"]), {}
        self.decay, self.gauge.mean = Decay(*self.decay), tuple(self.mean) or self.gauge.mean
