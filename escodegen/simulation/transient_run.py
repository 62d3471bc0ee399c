"""A run that follows a flow in time."""

import math
from functools import partial

import numpy as np

from escodegen.mesh.geometry import chunks, metrics
from escodegen.simulation import failure_causes, progress_bar
from escodegen.simulation.discretisation import Discretisation, Start
from escodegen.simulation.observer import Observer
from escodegen.simulation.run import Run
from escodegen.simulation.time_loop import Loop
from escodegen.stepping import Timing, advice, levels
from escodegen.stepping.loop import ExplicitStepper
from escodegen.stepping.step_limit import needs_floor


def _timing(discrete: Discretisation) -> Timing:
    assert isinstance(discrete.case.time, Timing)
    return discrete.case.time


class TransientRun(Run):
    stepper: ExplicitStepper

    def __init__(self, observer: Observer, start: Start) -> None:
        super().__init__(observer, start)
        explain = partial(failure_causes.explain, observer, self.solver)
        self.stepper = ExplicitStepper(self.solver, _timing(self.discrete), start.time, explain)
        if self.discrete.case.output.average_from is not None:
            self.solver.build("averages", "average", self.discrete.equations.output.averaged)

    def ending(self, seconds: float) -> str:
        return f"Reached t = {self.stepper.time:g} in {seconds:.1f} s"

    def _to_end(self, loop: Loop, start: float, speaks: bool) -> None:
        with progress_bar.shown(self.stepper, speaks) as show:
            loop.advance(start, lambda now: show())

    @staticmethod
    def forecast(discrete: Discretisation, start: Start, room: str) -> list[str]:
        from escodegen.stepping.forecast import rate_function

        domain, timing, rate = discrete.domain, _timing(discrete), rate_function(discrete.problem)
        rates = np.empty(len(domain.elements))
        for part in chunks(len(rates), domain.node_count):
            terms = metrics(domain.mesh.cells, domain.elements[part], discrete.model.operator)
            gradients = terms.contravariant.transpose(1, 3, 0, 2) / terms.jacobian
            state = start.state[:, part].reshape(len(start.state), *terms.jacobian.shape)
            points = discrete.coordinates(part).reshape(domain.dimension, *terms.jacobian.shape)
            rates[part] = rate(state, gradients, points, start.time).max(axis=1)

        problem = discrete.problem
        if needs_floor(
            float(discrete.ranks.largest(rates.max())), problem.least_rate, problem.is_stirred, timing.measures_step
        ):
            rates = np.maximum(rates, problem.least_rate)
        dt, plan = timing.dt or timing.cfl / float(discrete.ranks.largest(rates.max())), levels.plan(domain, rates)
        planning, clock = levels.Planning(domain, start.time, 0, rates), advice.Clock(discrete.device.max_compute_units)
        lines = [] if timing.is_local else advice.for_global_steps(timing, discrete.model, planning, clock)
        step = f"The first step is {dt:.4g}"
        if timing.is_local and (top := int(discrete.ranks.largest(plan.levels.max()))):
            beside = levels.largest_nearby(domain, plan.levels)
            dt = timing.cfl * 2**top / float(discrete.ranks.largest(np.max(rates * 2.0**beside)))
            step = f"The first step is {dt:.4g}, on {top + 1} levels, the finest of which takes {2**top} for each"
        count = max(0, math.ceil((timing.end - start.time) / dt - 1e-6))
        if timing.measures_step:
            step = (
                f"The run will measure how much longer its steps can be than the cautious ones. Of those, t{step[1:]}"
            )
        return [f"{step}: about {count:,} steps to t = {timing.end:g}", *lines, room]
