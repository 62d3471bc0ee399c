"""A run to a steady flow: it starts from lower orders, takes Newton's steps, and says how far to trust the end."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from escodegen.errors import InputError
from escodegen.output.folder import Folder
from escodegen.simulation import restart
from escodegen.simulation.case_to_solver import at_order
from escodegen.simulation.discretisation import Discretisation, Start
from escodegen.simulation.measurement import Measurement
from escodegen.simulation.observer import Observer
from escodegen.simulation.output_files import Recorder
from escodegen.simulation.run import Run, observer_of
from escodegen.simulation.time_loop import Loop
from escodegen.stepping.failures import NoSteadyState, StepError
from escodegen.stepping.host_memory import needed_bytes
from escodegen.stepping.steady import SteadyStepper
from escodegen.stepping.stepper import Iterations

_LEAST_ELEMENTS = 100
_TOLERANCE = 1e-4
"""At a lower order. Its error in space is far larger."""
_MOST_ITERATIONS = 80
_PATIENCE = 10
"""The iterations in which a lower order must halve its residual. Its error can make a flow stall that should not."""
_USABLE = 0.01
"""A residual at which a lower order is a good start, though a source keeps a few of its nodes from settling."""
_LARGE_CHANGE = 0.02
_MANY_CELLS = {2: 3000, 3: 20_000}


def loads(now: Measurement) -> dict[str, float]:
    """The lift and drag coefficients of all the walls together, if there are any."""
    rows = [now.forces(name) for name in now.discrete.flow.forces]
    if not rows or rows[0]["drag_coefficient"] is None:
        return {}
    return {name: float(sum(row[f"{name}_coefficient"] for row in rows)) for name in ("lift", "drag")}


def _changes(before: Mapping[str, float], last: Mapping[str, float]) -> dict[str, float]:
    """As shares. A load that is nearly nothing, as a symmetric body's lift is, is measured against the other."""
    names = [name for name in ("lift", "drag") if name in last]
    floor = 0.1 * max([0.01, *(abs(last[name]) for name in names)])
    return {name: abs(last[name] - before[name]) / max(abs(last[name]), floor) for name in names}


def words_for(values: dict[str, float]) -> str:
    return "".join(f"; {name} {value:.6g}" for name, value in values.items())


def conclusions(orders: list[dict[str, Any]]) -> Iterator[tuple[str, bool]]:
    """Lines about the loads at each order, and whether each is a warning."""
    tried, orders = len(orders), [row for row in orders if "drag" in row]
    if tried > len(orders) == 1:
        yield "No lower order solved this very flow, so only a run at another scheme.order can show its error", False
    for row in orders:
        yield f"At p = {row['order']}: lift coefficient {row['lift']:.6g}, drag coefficient {row['drag']:.6g}", False
    if len(orders) > 1:
        before, last = orders[-2:]
        for name, share in _changes(before, last).items():
            if share > _LARGE_CHANGE:
                change = f"changed by {abs(last[name] - before[name]):.2g}, to {last[name]:.4g}"
                advice = "That is large, and its error may be as large: raise scheme.order, or refine the mesh"
                yield (
                    f"the {name} coefficient {change}, from p = {before['order']} to p = {last['order']}. {advice}",
                    True,
                )


def speaker(speaks: bool) -> Callable[[str], None]:
    return partial(print, flush=True) if speaks else lambda line: None


class SteadyRun(Run):
    stepper: SteadyStepper

    def __init__(self, observer: Observer, start: Start) -> None:
        super().__init__(observer, start)
        iterations = self.discrete.case.time
        assert isinstance(iterations, Iterations)
        self.stepper = SteadyStepper(self.solver, iterations)
        self.is_own_start = not (start.origin or start.is_resumed_restart)
        """Whether it began from the case's own state, which the solution of a lower order may replace."""
        if start.origin and "cfl" not in self.discrete.case.root.table("time"):
            self.stepper.trust_state()

    def replace_state(self, values: np.ndarray) -> None:
        super().replace_state(values)
        self.is_own_start = False

    @staticmethod
    def advice(discrete: Discretisation) -> list[str]:
        """A second-order code needs several times as many cells as a high order does, and they are straight."""
        model, cells = discrete.model, discrete.part.mesh.cells
        is_fine = cells.size == 2 and discrete.case.mesh.file and discrete.part.total >= _MANY_CELLS[model.dimension]
        if not (is_fine and model.order > 1 and not model.family):
            return []
        own, lower = (
            needed_bytes(replace(model, order=order), discrete.part.total, bool(discrete.part.outline.split))
            for order in (model.order, 1)
        )
        return [
            f"With {discrete.part.total:,} straight cells, this mesh looks made for a second-order code. "
            f"scheme.order = 1 would have {(2 / (model.order + 1)) ** model.dimension:.0%} of the unknowns, and need "
            f"about {lower / 2**20:,.0f} MiB in place of {own / 2**20:,.0f}. On a structured grid, mesh.merge = 2 does "
            "much the same"
        ]

    @staticmethod
    def forecast(discrete: Discretisation, start: Start, room: str) -> list[str]:
        needed = discrete.case.host_bytes(
            discrete.model, len(discrete.elements), bool(discrete.part.outline.split), discrete.ranks
        )
        return [room, f"Newton's method needs about {math.ceil(needed / 2**20):,} MiB more on the host"]

    def ending(self, seconds: float) -> str:
        return f"Converged at iteration {self.stepper.count}, in {seconds:.1f} s"

    def _recorder(self, folder: Folder) -> Recorder:
        recorder = super()._recorder(folder)
        recorder.facts["is_steady"], recorder.cadence = True, None
        recorder.is_restarted = not self.is_own_start
        return recorder

    @property
    def _lower_orders(self) -> range:
        """They pay where a stream passes a body. A closed domain must keep its totals, and a small one is quick."""
        discrete, wanted = self.discrete, self.stepper.timing.lower_orders
        if wanted is None:
            kinds = {condition.type for condition in discrete.flow.boundaries.values()}
            has_body = bool(discrete.flow.forces) or "slip" in kinds
            wanted = (
                has_body and not kinds.isdisjoint({"farfield", "inflow"}) and discrete.part.total >= _LEAST_ELEMENTS
            )
        return range(1, discrete.model.order) if wanted and not discrete.model.family else range(0)

    def _raised(self, state: np.ndarray, lower: Discretisation) -> np.ndarray:
        return restart.transferred(state, lower, self.discrete, self.stepper.state[self.discrete.model.evolved_count :])

    def _settle(self, say: Callable[[str], None], must_stop: Callable[[], bool]) -> dict[str, float] | None:
        """As a lower order. Gives the loads, if it got far enough."""
        stepper, order = self.stepper, self.discrete.model.order
        stepper.timing = replace(stepper.timing, end=_MOST_ITERATIONS)
        now, is_settled, bests = loads(self.now()), False, [stepper.progress.best]
        # A field that must grow raises the residual for a while.
        patience = _PATIENCE * (2 if stepper.damping else 1)
        while not (stepper.is_finished or is_settled or must_stop()):
            stepper.step_towards(np.inf)
            before, now = now, loads(self.now())
            say(f"p = {order}, {stepper.status}{words_for(now)}")
            bests.append(stepper.progress.best)
            if len(bests) > patience and bests[-1] > bests[-1 - patience] / 2:
                say(f"p = {order} does not settle, and is passed over")
                break
            # A small residual alone can leave the loads further off than the next order would move them.
            is_settled = stepper.columns["residual"] < _TOLERANCE and all(
                change < _LARGE_CHANGE / 4 for change in _changes(before, now).values()
            )
        return now if stepper.has_converged or is_settled else None

    def _climb(self, loop: Loop, say: Callable[[str], None]) -> list[dict[str, Any]]:
        """Start from the solution of the order below. Gives the loads at each order that converged."""
        stepper, found, last = self.stepper, [], None
        for order in self._lower_orders:
            root, easing = self.discrete.equations.eased(self.discrete.case.root, order)
            try:
                discrete, start = at_order(self.discrete, order, root)
            except InputError:
                # A curved cell can be inverted as a low order sees it.
                continue
            lower = SteadyRun(observer_of(discrete), start)
            if easing:
                say(f"p = {order} takes {easing}, and serves only as a start")
            if last:
                lower.stepper.start_from(lower._raised(*last))
            if (settled := lower._settle(say, loop.must_stop)) is not None:
                found.append({"order": order, **({} if easing else settled)})
                last = lower.stepper.state, discrete
            elif lower.stepper.damping and lower.stepper.progress.best < _USABLE * lower.stepper.progress.first:
                last = lower.stepper.best_state, discrete
            stepper.evaluations += (
                lower.stepper.evaluations * discrete.domain.node_count / self.discrete.domain.node_count
            )
            if loop.must_stop():
                # This is for the output. A resumed run climbs again, and so goes on as an unbroken one would.
                stepper.take(self._raised(lower.stepper.state, discrete))
                loop.recorder.write_checkpoint(self.now(), is_numbered=False)
                raise loop.stopped("a lower order")
            del lower
        if last:
            stepper.start_from(self._raised(*last))
        elif stepper.state is not stepper.best_state:
            stepper.take(stepper.best_state)
        return found

    def _solve(self, loop: Loop, say: Callable[[str], None], last_words: str = "") -> None:
        stepper, observer, recorder = self.stepper, self.observer, loop.recorder
        if self.is_own_start and not stepper.count and not stepper.is_finished:
            recorder.orders = self._climb(loop, say)
        loop.advance(0.0, lambda now: say(stepper.status + words_for(loads(now))))
        try:
            stepper.conclude()
        except StepError as error:
            if isinstance(error, NoSteadyState):
                why = observer.runaway_words(error.field, error.rate)
                error.args = (f"{self.discrete.case.root.source}: {error}: {why}",)
            elif advice := observer.shock_advice(stepper.state):
                error.args = (f"{advice}; {error}",)
            error.args = (f"{error}{last_words}",)
            recorder.note_failure(str(error))
            raise
        recorder.late_cautions = list(filter(None, [observer.shock_advice(stepper.state)]))

    def _to_end(self, loop: Loop, start: float, speaks: bool) -> None:
        observer, recorder, say = self.observer, loop.recorder, speaker(speaks)
        self._solve(loop, say)
        now = self.now()
        recorder.facts["forgets_start"] = observer.forgets_start(now.state)
        for line, is_warning in conclusions([*recorder.orders, {"order": self.discrete.model.order, **loads(now)}]):
            (recorder.late_cautions if is_warning else recorder.results).append(line)
            if not is_warning:
                say(line)
