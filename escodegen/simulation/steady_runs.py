"""What a steady run does around Newton's method: it starts from lower orders, and says how far to trust the end."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from escodegen.errors import InputError
from escodegen.sbp import tensor
from escodegen.simulation.case_to_solver import Setup
from escodegen.simulation.measurement import Measurement
from escodegen.simulation.observer import Observer
from escodegen.stepping import Stepper, stepper_for

_LEAST_ELEMENTS = 100
_TOLERANCE = 1e-4
"""At a lower order. Its error in space is far larger."""
_MOST_ITERATIONS = 80
_PATIENCE = 10
"""The iterations in which a lower order must halve its residual. Its error can make a flow stall that should not."""
_LARGE_CHANGE = 0.02


def loads(observer: Observer, stepper: Stepper) -> dict[str, float]:
    """The lift and drag coefficients of all the walls together, if there are any."""
    now = Measurement(observer, stepper)
    rows = [now.forces(name) for name in observer.setup.flow.forces]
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


def lower_orders(setup: Setup) -> range:
    """They pay where a stream passes a body. A closed domain must keep its totals, and a small one is quick anyway."""
    wanted = setup.case.time.lower_orders
    if wanted is None:
        kinds = {condition.type for condition in setup.flow.boundaries.values()}
        has_body = bool(setup.flow.forces) or "slip" in kinds
        wanted = has_body and not kinds.isdisjoint({"farfield", "inflow"}) and setup.part.total >= _LEAST_ELEMENTS
    return range(1, setup.model.order) if wanted and not setup.model.family and not setup.origin else range(0)


def _raised(state: np.ndarray, old: Setup, new: Setup, own: np.ndarray) -> np.ndarray:
    """`own` is the state of `new`, whose coefficients stay."""
    source, nodes, dimension = old.model.operator, new.model.operator.nodes, new.model.dimension
    nearest = np.eye(source.size)[np.abs(nodes[:, None] - source.nodes).argmin(axis=1)]
    smooth, safe = (tensor.along_each(matrix, state, dimension) for matrix in (source.interpolation(nodes), nearest))
    smooth[new.model.evolved_count :] = safe[new.model.evolved_count :] = own[new.model.evolved_count :]
    return np.where(new.equations.is_physical(smooth), smooth, safe)


def climb(
    setup: Setup,
    stepper: Any,
    observer_of: Callable[[Setup], Observer],
    say: Callable[[str], None],
    must_stop: Callable[[], bool],
) -> list[dict[str, Any]] | None:
    """Give `stepper` the solution of the order below. Gives the loads at each that converged, or None if stopped."""
    found, last = [], None
    timing = replace(setup.case.time, end=_MOST_ITERATIONS)
    for order in lower_orders(setup):
        try:
            lower = setup.at_order(order)
        except InputError:
            # A curved cell can be inverted as a low order sees it.
            continue
        own: Any = stepper_for(lower.start_solver(), timing, 0.0, lambda *_: ("", ""))
        observer = observer_of(lower)
        if last:
            own.start_from(_raised(*last, lower, own.state))
        now, is_settled, bests = loads(observer, own), False, [own.progress.best]
        while not (own.is_finished or is_settled or must_stop()):
            own.step_towards(np.inf)
            before, now = now, loads(observer, own)
            say(f"p = {order}, {own.status}{words_for(now)}")
            bests.append(own.progress.best)
            if len(bests) > _PATIENCE and bests[-1] > bests[-1 - _PATIENCE] / 2:
                say(f"p = {order} does not settle, and is passed over")
                break
            # A small residual alone can leave the loads further off than the next order would move them.
            is_settled = own.columns["residual"] < _TOLERANCE and all(
                change < _LARGE_CHANGE / 4 for change in _changes(before, now).values()
            )
        if own.has_converged or is_settled:
            found.append({"order": order, **now})
            last = own.state, lower
        stepper.evaluations += own.evaluations * lower.domain.node_count / setup.domain.node_count
        if must_stop():
            # This is for the output. A resumed run climbs again, and so goes on as an unbroken one would.
            stepper.take(_raised(own.state, lower, setup, stepper.state))
            return None
        del own, observer, lower.solver
    if last:
        stepper.start_from(_raised(*last, setup, stepper.state))
    elif stepper.state is not stepper.best_state:
        stepper.take(stepper.best_state)
    return found


def conclusions(orders: list[dict[str, Any]]) -> Iterator[tuple[str, bool]]:
    """Lines about the loads at each order, and whether each is a warning."""
    orders = [row for row in orders if "drag" in row]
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
