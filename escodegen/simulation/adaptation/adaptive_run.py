"""A steady run that solves, estimates its quantity's error, and halves cells, until the bar is small enough."""

import time as clock
from dataclasses import replace

import numpy as np

from escodegen import files
from escodegen.case.kinds import SteadyCase
from escodegen.errors import InputError
from escodegen.mesh import halving
from escodegen.output import tables
from escodegen.output.folder import CYCLES, ERROR_FIELD
from escodegen.output.slabs import Arrays
from escodegen.runtime.ranks import Ranks
from escodegen.simulation import restart
from escodegen.simulation.adaptation import verdicts
from escodegen.simulation.adaptation.bar import Cycle, bar_of
from escodegen.simulation.adaptation.estimate import Estimate, estimate
from escodegen.simulation.adaptation.marking import marks_for
from escodegen.simulation.adaptation.states import coefficients_of, run_from, whole
from escodegen.simulation.case_to_solver import on_mesh
from escodegen.simulation.discretisation import Discretisation, Start
from escodegen.simulation.observer import Observer
from escodegen.simulation.output_files import Recorder
from escodegen.simulation.steady_run import SteadyRun, speaker
from escodegen.simulation.time_loop import Loop
from escodegen.stepping.failures import StepError


def _check_room(discrete: Discretisation, cells: int) -> None:
    """For an estimate on so many, in one process."""
    finer = replace(discrete.model, order=discrete.model.order + 1)
    discrete.case.host_bytes(finer, cells, bool(discrete.part.outline.split), Ranks())


class AdaptiveRun(SteadyRun):
    """Each cycle gives it another discretisation, solver and stepper. The iterations are counted through them all."""

    def __init__(self, observer: Observer, start: Start) -> None:
        case = observer.discrete.case
        assert isinstance(case, SteadyCase) and case.adaptation
        self.goal, self.name = case.adaptation, case.adaptation.quantity(observer.discrete.flow.quantities)
        observer.discrete.ranks.from_root(lambda: _check_room(observer.discrete, observer.discrete.part.total))
        super().__init__(observer, start)

    def _to_end(self, loop: Loop, start: float, speaks: bool) -> None:
        say = speaker(speaks)
        record = loop.recorder.adaptation
        loop.recorder.facts["quantity"] = self.name
        record |= record or {"cycles": [], "first_iteration": 0}
        while True:
            self.stepper.timing = replace(
                self.stepper.timing, end=record["first_iteration"] + self.discrete.case.time.end
            )
            self._write_cycles(loop.recorder, record["cycles"])
            began = clock.monotonic()
            self._solve(loop, say, verdicts.after_failure(self.name, record["cycles"]))
            if loop.must_stop():
                raise loop.stopped(self.stepper.moment)
            found, cycles = self._estimated(loop, began)
            say(verdicts.of_cycle(self.name, cycles[-1]))
            if cycles[-1]["bar"] is not None and cycles[-1]["bar"] <= self.goal.wanted(found.value):
                break
            self._refine(loop, found, cycles)
        for line in verdicts.of_success(self.goal, self.name, cycles[-1], self.discrete):
            loop.recorder.results.append(line)
            say(line)

    def _estimated(self, loop: Loop, began: float) -> tuple[Estimate, list[Cycle]]:
        """With all cycles so far. A checkpoint has only those before its own, whose estimate is taken again."""
        record, discrete, solved = loop.recorder.adaptation, self.discrete, clock.monotonic()
        # Its factors are of no more use, and as large as the estimate's.
        self.stepper.system.preconditioner, self.stepper.system.allowance = None, 0
        found = estimate(self, self.name, self.is_own_start)
        sharp = discrete.part.outline.sharp_elements
        cycle: Cycle = {
            "cycle": len(record["cycles"]),
            "cells": discrete.part.total,
            "nodes": discrete.part.total * discrete.domain.node_count,
            "value": found.value,
            "bar": None,
            "correction": found.correction if found.has_converged else None,
            "gross": float(found.sizes.sum()) if found.has_converged else None,
            "gross_at_corners": float(found.sizes[sharp].sum()) if found.has_converged else None,
            "iteration": self.stepper.count,
            "adjoint_iterations": found.iterations,
            "solve_seconds": round(solved - began, 2),
            "estimate_seconds": round(clock.monotonic() - solved, 2),
        }
        cycles = [*record["cycles"], cycle]
        if found.has_converged:
            cycle["bar"] = bar_of(cycles, discrete.model.order)
            self._write_field(loop.recorder, found)
        self._write_cycles(loop.recorder, cycles)
        return found, cycles

    def _write_cycles(self, recorder: Recorder, cycles: list[Cycle]) -> None:
        if cycles and recorder.ranks.is_root:
            files.write_text(recorder.folder.path / CYCLES, tables.as_text(cycles, with_header=True))

    def _write_field(self, recorder: Recorder, found: Estimate) -> None:
        discrete = self.discrete
        shares = (found.sizes / (found.sizes.sum() or 1.0))[discrete.elements].reshape(
            1, -1, *[1] * discrete.model.dimension
        )

        def values(local: slice) -> Arrays:
            return {"error_share": shares[:, local] * np.ones(discrete.state_shape[2:])}

        recorder.write_volume(ERROR_FIELD, self.stepper.time, values)

    def _stopped(self, loop: Loop, cycles: list[Cycle], why: str) -> StepError:
        words = verdicts.of_stop(self.goal, self.name, cycles, why)
        loop.recorder.note_failure(words)
        return StepError(words)

    def _finer(self, found: Estimate) -> tuple[Discretisation, halving.Children]:
        """Raises InputError, on every rank, if it would be too large or has a bad cell."""
        old, ranks, built = self.discrete, self.discrete.ranks, []

        def on_root() -> np.ndarray:
            mesh = old.part.mesh if ranks.size == 1 else old.case.mesh.build()
            marks = marks_for(mesh, found)
            if (cells := int((2 ** marks.sum(axis=1)).sum())) > self.goal.most_cells:
                raise InputError(verdicts.too_many_cells(cells, self.goal))
            try:
                _check_room(old, cells)
            except InputError:
                raise InputError(verdicts.too_little_memory(cells)) from None
            built.append(halving.halved(mesh, marks))
            return marks

        marks = ranks.from_root(on_root)
        source = replace(old.case.mesh, splits=(*old.case.mesh.splits, np.flatnonzero(marks).tolist()))
        return on_mesh(old, source, *built), halving.Children.of(marks)

    def _refine(self, loop: Loop, found: Estimate, cycles: list[Cycle]) -> None:
        if why := verdicts.why_not_go_on(cycles):
            raise self._stopped(loop, cycles, why)
        try:
            new, children = self._finer(found)
        except InputError as error:
            raise self._stopped(loop, cycles, str(error)) from None
        own = replace(children, parents=children.parents[new.elements], halves=children.halves[new.elements])
        state = restart.on_children(whole(self.discrete, self.stepper.state), own, new, coefficients_of(new))
        run = run_from(new, state, self.is_own_start)
        run.stepper.follow(self.stepper)
        run.stepper.timing = replace(run.stepper.timing, end=run.stepper.count + new.case.time.end)
        self.observer, self.solver, self.stepper = run.observer, run.solver, run.stepper
        loop.stepper, loop.recorder = self.stepper, loop.recorder.on_mesh(self.observer, self.stepper)
        loop.recorder.adaptation |= {"cycles": cycles, "first_iteration": self.stepper.count}
        now = self.now()
        loop.recorder.write_rows(now)
        if self.stepper.is_finished:
            loop.recorder.write_fields(now)
        loop.recorder.write_checkpoint(now, is_numbered=self.stepper.is_finished)
