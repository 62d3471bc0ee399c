"""A steady flow by Newton's method, with pseudo-time continuation (Kelley and Keyes, 1998).

Each iteration is an implicit step, about `cfl` times as long as sound takes between an element's nodes. It grows while
the steps go well, and an infinite step is Newton's. The *time* of this stepper counts its iterations.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from escodegen.errors import InputError
from escodegen.runtime.solver import Solver
from escodegen.stepping import failures
from escodegen.stepping.newton import NewtonSystem
from escodegen.stepping.source_damping import SourceDamping
from escodegen.stepping.step_limit import StepLimit
from escodegen.stepping.stepper import Iterations, Stepper

_ROUNDING = 2e-15
"""A scaled residual below this is as small as double precision lets it be."""
_CFL_RANGE = (1e-3, 1e13)
_SHARES = (1.0, 0.5, 0.25, 0.1, 0.03)
"""Of Newton's change, tried in turn."""
_RUNAWAY = 1e4
"""A field that has grown by this much, beside its size at the start, has no steady value."""
_DRIVEN = 1e-6
"""A total that still changes by this share of the first residual's sum is being driven, and not just leaking."""
_GROWTH = {1.0: 10, 0.5: 2, 0.25: 0.5, 0.1: 0.3}
"""Of the pseudo-step, by the share of Newton's change that was taken. Any other shrinks it ten times."""
_SLACK = 1.5
"""A step may raise its own residual by this much, as it does while a shock moves to its place."""
_CAREFUL_CFL = (1, 100)
"""The range of an element's own cfl, just after a change has had to be shortened there."""
_WARM_CFL = 100.0
"""The least for a start from a good guess."""
_AMPLIFIED_CFL = 1e4
"""The same where a source amplifies. Short steps would let it feed on the guess's errors as those wash away."""


@dataclass
class _Progress:
    first: float
    best: float
    cfl: float
    linear_iterations: int = 0
    gross: float = math.inf
    """The first residual's ∫|dq/dt|, in units of the fields' sizes, for the field where it is largest."""
    sizes: list[float] = field(default_factory=list)
    """The fields' largest magnitudes at the start."""
    fall: float = 0.0
    """The residual, over that before the last iteration."""


def _by_node(values: np.ndarray) -> np.ndarray:
    return np.moveaxis(values.reshape(*values.shape[:2], -1), 0, -1)


class SteadyStepper(Stepper):
    """The linear solves scale each equation by the present state. Convergence is judged on the first state's scales."""

    timing: Iterations

    def __init__(self, solver: Solver, timing: Iterations) -> None:
        self.solver, self.timing, self.limit = solver, timing, StepLimit(solver)
        self.time, self.system = 0.0, NewtonSystem(solver)
        self._weights = solver.problem.model.operator.product_weights(solver.domain.dimension)[:, None]
        self.accept_state()

    def accept_state(self) -> None:
        self.state = self.best_state = self.solver.registers.state
        self._first_scales: np.ndarray | None = None
        self._most_cfl = np.full((self.state.shape[1], 1, 1), _CFL_RANGE[1])
        """Low in the elements where a change has had to be shortened, as it must at a stagnation point."""
        self._preconditioned = self.state, self._most_cfl
        """The state and the cfl that the preconditioner was made for, so that a resumed run can make the same."""
        self.system.allowance, fields = 0, self.solver.problem.self_driven_fields
        self.damping = SourceDamping(self.system, fields) if fields else None
        self._measure()
        gross = float((self._sums(np.abs(self.rates)) / self.system.scales).max())
        self.progress = _Progress(self.size, self.size, self.timing.cfl, 0, gross, self._sizes().tolist())

    def start_from(self, state: np.ndarray) -> None:
        """A better guess, such as a lower order's solution. The residual is still judged by the first state's."""
        self.take(state)
        if math.isfinite(self.limits["inverse_step"]) and math.isfinite(self.size):
            self.progress.best, self.best_state, self.progress.cfl = self.size, state, max(_WARM_CFL, self.timing.cfl)
            self.trust_state()
        else:
            self.take(self.best_state)

    def follow(self, coarser: "SteadyStepper") -> None:
        """Go on from its solution, on a finer mesh. That counts as an iteration, and its first residual stays."""
        self.count, self.evaluations = coarser.count + 1, coarser.evaluations
        self.time, old = float(self.count), coarser.progress
        cfl = _WARM_CFL if self.solver.problem.model.captures_shocks else _AMPLIFIED_CFL
        self.progress = _Progress(old.first, self.size, cfl, 0, old.gross, old.sizes)

    def trust_state(self) -> None:
        """It is the solution of a flow much like this one."""
        if self.damping and self.damping.amplifies:
            self.progress.cfl = max(_AMPLIFIED_CFL, self.progress.cfl)

    def _measure(self) -> None:
        """Of the state on the device."""
        rates = self.limit()
        self.limits, self._minima = rates.extremes, rates.minima
        self.system.linearise(rates.cautious)
        if self._first_scales is None:
            self._first_scales = self.system.row_scales
        self.residual = self._residual()
        self.size = self._norm(self.residual * self._first_scales / self.system.row_scales)
        self.net_rates = self._sums(self.rates)
        """Of each field's total."""
        self._growth = self._sizes()

    def _sizes(self) -> np.ndarray:
        own = np.abs(_by_node(self.state[: len(self.system.scales)])).max(axis=(0, 1))
        return np.maximum(self.solver.ranks.largest(own), self.system.scales)

    def _sums(self, rates: np.ndarray) -> np.ndarray:
        return self.solver.ranks.total((self._weights * rates).sum(axis=(0, 1)))

    def _residual(self) -> np.ndarray:
        """Without what would change a total that is held."""
        self.solver.residual(0.0)
        self.evaluations += 1
        self.rates = _by_node(self.solver.registers.increment[: len(self.system.scales)])
        self._rounding = self._sums(np.broadcast_to(10 * _ROUNDING / self.system.row_scales, self.rates.shape))
        return self.system.solvable(self.system.row_scales * self.rates)

    def _norm(self, vector: np.ndarray) -> float:
        squares, count = self.solver.ranks.total([np.vdot(vector, vector), vector.size])
        return math.sqrt(squares / count)

    @property
    def _goal(self) -> float:
        return max(self.timing.tolerance * self.progress.first, _ROUNDING)

    def _exceeds(self, share: float) -> np.ndarray:
        """For each field, whether its total changes by more than this `share` of what it first did, gross."""
        return np.abs(self.net_rates) > share * self.progress.gross * self.system.scales + self._rounding

    @property
    def _is_settled(self) -> bool:
        """But perhaps for totals that are held."""
        tolerance = self.timing.tolerance
        is_unbalanced = self._exceeds(min(1e3 * tolerance, max(tolerance, 1e-3))) & ~self.system.held
        return self.size <= self._goal and not is_unbalanced.any()

    @property
    def driven(self) -> list[int]:
        """The fields that have no steady value: whose totals cannot settle, or that have run away."""
        has_run_away = self._growth > _RUNAWAY * np.array(self.progress.sizes or self._growth)
        is_driven = self._is_settled & self.system.held & self._exceeds(max(_DRIVEN, self.timing.tolerance))
        is_driven[list(self.solver.problem.sealed_fields)] = False
        return np.flatnonzero(has_run_away | is_driven).tolist()

    @property
    def has_converged(self) -> bool:
        return self._is_settled and not self.driven

    @property
    def is_finished(self) -> bool:
        is_stuck = self.progress.cfl < _CFL_RANGE[0]
        return self._is_settled or bool(self.driven) or self.time >= self.timing.end or is_stuck

    @property
    def wanted_dt(self) -> float:
        """The shortest of the elements' steps in pseudo-time."""
        return float(self.progress.cfl / self.solver.ranks.largest(self.system.slowest_rates.max()))

    def step(self, dt: float) -> None:
        raise InputError("with time.steady, step() takes one of Newton's iterations, and no length")

    def step_towards(self, target: float) -> None:
        progress, size = self.progress, self.size
        # A close solve is wasted while damped nodes keep a step from gaining much.
        closest = min(max(1e-3, progress.fall**2 / 2), 0.03) if self.damping else 1e-3
        tolerance = 0.03 if size > 1e-4 * progress.first else closest
        enough = 0.1 * self._goal / max(self.size, self._goal)
        cfl, renewals = np.minimum(progress.cfl, self._most_cfl), self.system.renewals
        cfl = self.damping.shortened(cfl) if self.damping else cfl
        found = self.system.solve(self.residual, cfl, max(tolerance, enough))
        if self.system.renewals > renewals:
            self._preconditioned = self.state, cfl
        self.evaluations += found.iterations
        kept = self._positive_shares(found.vector)
        most_growth = self._damp(self.damping, kept * found.vector, cfl) if self.damping else math.inf
        share = self._search(kept * found.vector, cfl)
        freed = np.minimum(10 * self._most_cfl, _CFL_RANGE[1])
        self._most_cfl = np.where(kept < 1, np.clip(cfl[:, :1, :1] * kept / 2, *_CAREFUL_CFL), freed)
        if self.solver.ranks.largest(float(kept.min() < 1)):
            share = min(share, 0.5)
        if share:
            self._measure()
        growth = 0.5 if share == 1 and not found.has_converged else _GROWTH.get(share, 0.1)
        progress.cfl = min(progress.cfl * (min(growth, most_growth) if share == 1 else growth), _CFL_RANGE[1])
        progress.linear_iterations, progress.fall = found.iterations, self.size / size if size else 0.0
        if self.size < progress.best or self._is_settled or self.driven:
            progress.best, self.best_state = self.size, self.state
        self.count += 1
        self.time = float(self.count)
        if self.is_finished and self.best_state is not self.state:
            self.take(self.best_state)

    def take(self, state: np.ndarray) -> None:
        """Put it on the device, and leave the progress as it is."""
        self.state = state
        self.solver.registers.state = state
        self._measure()

    def _moved(self, change: np.ndarray) -> np.ndarray:
        state = self.state.copy()
        state[: change.shape[-1]] += np.moveaxis(change * self.system.scales, -1, 0).reshape(-1, *state.shape[1:])
        self.solver.registers.state = state
        return state

    def _positive_shares(self, change: np.ndarray) -> np.ndarray:
        """(element, 1, 1): how much of it each can take, and keep half of every positive quantity. Zeros if none."""
        shares = np.ones((len(change), 1, 1))
        for _ in range(12):
            self._moved(shares * change)
            rates = self.limit()
            is_bad = ~(np.isfinite(rates.cautious) & np.all(rates.minima > self._minima / 2, axis=0))
            if not self.solver.ranks.largest(float(is_bad.any())):
                return shares
            # A closed domain must keep its totals, which only a change that is shortened as a whole does.
            shares[is_bad | self.system.held.any()] /= 2
        return 0 * shares

    def _damp(self, damping: SourceDamping, change: np.ndarray, cfl: np.ndarray) -> float:
        """Show it what the linear system missed. Gives the growth of the step at which that would be all there is."""
        self.solver.registers.state = self.state
        expected = self.residual + self.system.predicted(change)
        self._moved(change)
        missed, size = self._residual() - expected, self._norm(self.residual)
        whole = math.sqrt(self.solver.ranks.total(np.vdot(self.residual, self.residual)))
        damping.learn(_by_node(self.state) / self.system.scales, change, missed, cfl, whole)
        return max(1.0, size / (self._norm(missed) or _ROUNDING))

    def _search(self, change: np.ndarray, cfl: np.ndarray) -> float:
        """Move by the largest share that lowers the implicit step's own residual."""
        before = self._norm(self.residual)
        for share in _SHARES if self.solver.ranks.largest(float(change.any())) else ():
            state = self._moved(share * change)
            if share < 1 and not math.isfinite(self.limit().extremes["inverse_step"]):
                continue
            if self._norm(self._residual() - share * self.system.inertia * change / cfl) < _SLACK * before:
                self.state = state
                return share
        self.solver.registers.state = self.state
        self._residual()
        return 0.0

    def conclude(self) -> None:
        """Once it is finished and all is written: raise if it fell short."""
        if self.driven:
            raise failures.NoSteadyState(self.driven[-1], float(self.net_rates[self.driven[-1]]))
        if not self.has_converged:
            raise failures.not_steady(self.count, self.size / self.progress.first, self.progress.cfl < _CFL_RANGE[0])

    @property
    def memory(self) -> dict[str, Any]:
        own = {"steady": asdict(self.progress), "has_source_damping": bool(self.damping)}
        return own | {"evaluations": self.evaluations, "allowance": self.system.allowance}

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        assert self._first_scales is not None
        own = {"best_state": self.best_state, "steady_scales": np.moveaxis(self._first_scales, -1, 0)}
        state, cfl = self._preconditioned
        if self.damping:
            nodal = np.moveaxis(np.broadcast_to(cfl, self.residual.shape), -1, 0)
            own |= {"source_damping": self.damping.stored, "preconditioned_cfls": nodal}
        return own | {"preconditioned_state": state, "pseudo_cfls": np.array([self._most_cfl[:, 0, 0], cfl[:, 0, 0]])}

    def recall(self, count: int, memory: dict[str, Any], array: Callable[[str], np.ndarray]) -> None:
        self.count, self.time, self.evaluations = count, float(count), memory["evaluations"]
        self.progress, self.best_state = _Progress(**{**asdict(self.progress), **memory["steady"]}), array("best_state")
        if "gross" in memory["steady"]:
            self._first_scales = np.moveaxis(array("steady_scales"), 0, -1)
            self._most_cfl, cfl = array("pseudo_cfls")[..., None, None]
            if self.damping and memory.get("has_source_damping"):
                self.damping.recall(array("source_damping"))
                cfl = np.moveaxis(array("preconditioned_cfls"), 0, -1)
            self._preconditioned, self.system.allowance, state = (
                (array("preconditioned_state"), cfl),
                memory["allowance"],
                self.state,
            )
            if self.system.allowance:
                self.take(self._preconditioned[0])
                self.system.renew(cfl)
            self.take(state)
            self.evaluations = memory["evaluations"]
        if self.progress.cfl < _CFL_RANGE[0]:
            self.progress.cfl = self.timing.cfl

    @property
    def moment(self) -> str:
        return f"iteration {self.count}"

    @property
    def status(self) -> str:
        return (
            "iteration {count:3}: residual {residual:.2e}, after {linear_iterations:3} linear iterations; "
            "next cfl {pseudo_cfl:.2g}".format(count=self.count, **self.columns)
        )

    @property
    def columns(self) -> dict[str, float]:
        progress = self.progress
        fall = self.size / progress.first if progress.first else 0.0
        return {"residual": fall, "pseudo_cfl": progress.cfl, "linear_iterations": progress.linear_iterations}
