"""A steady quantity's derivatives by the numbers of its case, from one adjoint and two residuals for each."""

from collections.abc import Iterable

import numpy as np

from escodegen.case import Case
from escodegen.errors import InputError, RunError, suggestion
from escodegen.simulation.adaptation.quantities import quantity_of
from escodegen.simulation.adaptation.states import coefficients_of, run_from, whole
from escodegen.simulation.case_to_solver import in_one_process, load_for, with_numbers
from escodegen.simulation.discretisation import Discretisation
from escodegen.simulation.steady_run import SteadyRun
from escodegen.stepping.adjoint import Adjoint

_STEP = 1e-4
"""Of a central difference, beside the number itself. At a fixed state there is no iteration's error to magnify."""
_TOLERANCE = 1e-9


def _numbers(discrete: Discretisation) -> dict[str, float]:
    table, found = discrete.case.root.table("freestream"), {}
    if discrete.equations.has_stream:
        along, *across = table.point("velocity", discrete.model.dimension, (1.0,))
        found = {"angle_of_attack": table.number("angle_of_attack", 0.0)} if along > 0 and not any(across) else {}
        found |= {key: table.number(key) for key in ("mach", "reynolds") if key in table}
    return found | dict(discrete.equations.user_parameters)


def _changed(discrete: Discretisation, name: str, value: float) -> Discretisation:
    old, parameters = discrete.case, dict(discrete.equations.user_parameters)
    values = {key: dict(table) for key, table in old.root.values.items()}
    if old.mesh.file:
        values["mesh"]["file"] = old.mesh.file.resolve()
    (parameters if name in parameters else values["freestream"])[name] = value
    case = load_for(discrete.physics, values | ({"parameters": parameters} if discrete.model.system else {}))

    def shape(of: Case) -> tuple[object, ...]:
        return of.mesh.box, of.mesh.scale, of.mesh.changes.length

    if shape(case) != shape(old):
        raise InputError(f"{old.root.source}: [mesh] depends on {name}, and a derivative holds the mesh still")
    return with_numbers(discrete, case, parameters)


def _on_root(
    given: Discretisation, state: np.ndarray, quantity: str, by: dict[str, float], keeps_start: bool
) -> dict[str, float]:
    discrete = in_one_process(given, given.model.order)
    run = run_from(discrete, state, False)
    found = Adjoint(run.stepper.system).solve(quantity_of(run.solver, run.observer, quantity).gradient(), _TOLERANCE)
    if not found.has_converged:
        raise RunError(
            f"the adjoint of {quantity} did not converge in {found.iterations} iterations, so it has no derivatives"
        )

    def to_first_order(name: str, value: float) -> float:
        """The quantity's steady value."""
        new = _changed(discrete, name, value)
        near = run_from(new, np.array([*state[: new.model.evolved_count], *coefficients_of(new)]), keeps_start)
        return quantity_of(near.solver, near.observer, quantity).terms().sum() + np.vdot(
            found.vector, near.stepper.rates
        )

    steps = {name: _STEP * (10 if name == "angle_of_attack" else abs(value) or _STEP) for name, value in by.items()}
    return {
        name: float(to_first_order(name, by[name] + step) - to_first_order(name, by[name] - step)) / (2 * step)
        for name, step in steps.items()
    }


def derivatives(run: SteadyRun, quantity: str, by: Iterable[str] | str | None) -> dict[str, float]:
    """Every rank makes the call, and the root does the work."""
    discrete, known = run.discrete, _numbers(run.discrete)
    names = list(known) if by is None else [by] if isinstance(by, str) else list(by)
    with discrete.ranks.together():
        if quantity not in discrete.flow.quantities:
            raise InputError(f"{quantity!r} is no load or integral. {suggestion(quantity, discrete.flow.quantities)}")
        for name in (name for name in names if name not in known):
            raise InputError(f"{name!r} is no number of this case's stream or formulas. {suggestion(name, known)}")
        if not run.stepper.has_converged:
            raise InputError("derivatives() needs a flow that has converged: call run() first")
    state, wanted = whole(discrete, run.stepper.state), {name: known[name] for name in names}
    return discrete.ranks.from_root(lambda: _on_root(discrete, state, quantity, wanted, run.is_own_start))
