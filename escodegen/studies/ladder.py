"""One case on a ladder of meshes or of orders, with each run in a folder of its own."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from escodegen import files
from escodegen.case.kinds import TransientCase
from escodegen.errors import CaseWarning, InputError
from escodegen.output import tables
from escodegen.output.folder import Folder, claimed
from escodegen.runtime.ranks import world
from escodegen.simulation import Simulation
from escodegen.simulation.case_to_solver import load_for
from escodegen.studies import convergence, figures, sweep_table
from escodegen.studies.convergence import Quantity, Row

_RESULTS = ("converge.csv", "converge.png")


@dataclass
class Ladder:
    path: Path
    meshes: int
    orders: Sequence[int]
    """If any, the mesh stays as it is."""
    overrides: Sequence[str]
    settings: dict[str, Any]
    """More arguments of each `Simulation`."""
    say: Callable[[str], None]

    def __post_init__(self) -> None:
        self.ranks = world()
        # A bad rung is found before any has run.
        with self.ranks.together():
            self.case = load_for(self.settings["physics"], self.path, self.overrides)
            if "adapt" in self.case.root:
                raise InputError(
                    f"{self.path}: [adapt] chooses its own meshes, so no ladder of them shows a rate; remove it"
                )
            self.rungs = list(self._rungs())
            self.cases = [load_for(self.settings["physics"], self.path, rung) for rung in self.rungs]

    def _rungs(self) -> Iterator[list[str]]:
        """A step that the case gives shrinks as the stable one does."""
        case, dt = self.case, getattr(self.case.time, "dt", None)
        for number in range(len(self.orders) or self.meshes):
            if self.orders:
                change, share = (
                    f"scheme.order={self.orders[number]}",
                    ((case.scheme.order + 1) / (self.orders[number] + 1)) ** 2,
                )
            else:
                change, share = (
                    f"mesh.refine={case.root.table('mesh').integer('refine', 0, least=0) + number}",
                    0.5**number,
                )
            yield [*self.overrides, change, *([f"time.dt={dt * min(share, 1)!r}"] if dt else [])]

    def _shorter_steps(self, last: Path) -> list[str]:
        """Than the last run's: about half as long."""
        case = self.cases[-1]
        assert isinstance(case, TransientCase)
        time = case.time
        if time.dt or time.tolerance:
            return [
                f"time.dt={time.dt / 2!r}"
                if time.dt
                else f"time.tolerance={max((time.tolerance or 0) / 16, self._least(1e-14, 1e-6))!r}"
            ]
        if not time.measures_step:
            return [f"time.cfl={time.cfl / 2!r}"]
        reached = self.ranks.from_root(
            lambda: (
                tables.read(last / "monitor.csv")["time_error"].max()
                if "time_error" in sweep_table.facts(last)["step_columns"]
                else 0
            )
        )
        target = [f"time.error_target={min(max(float(reached) / 8, self._least(1e-12, 1e-5)), 1)!r}"] if reached else []
        return [f"time.step_scale={(time.step_scale or 1) / 2!r}", *target]

    def _least(self, double: float, single: float) -> float:
        return double if self.case.scheme.precision == "double" else single

    def _solve(self, overrides: Sequence[str], place: Path, resume: bool) -> dict[str, float]:
        """Gives the usual size of each quantity that has an error, and the number of `elements`."""
        is_resumed = resume and self.ranks.from_root(lambda: bool(Folder(place).numbered_checkpoints()))
        start: dict[str, Any] = {"output": place, "resume": is_resumed, "force": not is_resumed}
        simulation = Simulation(self.path, overrides=overrides, **start, **self.settings)
        simulation.run()
        discrete, state = simulation._discrete, simulation._solver.registers.state
        values, compared = discrete.equations.by_name(state), discrete.equations.output.compared
        sizes = {f"{name}_error": max(np.abs(values[part]).max() for part in parts) for name, parts in compared.items()}
        found = dict(zip(sizes, self.ranks.largest(list(sizes.values())), strict=True)) if discrete.flow.exact else {}
        return found | {"elements": discrete.part.total}

    def _clear(self, folder: Path, resume: bool, force: bool) -> None:
        if resume and force:
            raise InputError("--resume keeps the runs and --force replaces them; give only one")
        for old in () if resume else map(Folder, sorted(folder.glob("run_*/"))):
            old.empty() if force else old.refuse_to_overwrite()
        for name in _RESULTS:
            (folder / name).unlink(missing_ok=True)

    def run(self, folder: Path, resume: bool, force: bool) -> list[Row]:
        with ExitStack() as stack:
            self.ranks.from_root(lambda: stack.enter_context(claimed(folder, "ladder")))
            self.ranks.from_root(lambda: self._clear(folder, resume, force))
            runs, places = list[Row](), list[Path]()
            for case, rung in zip(self.cases, self.rungs, strict=True):
                order, halvings = case.scheme.order, case.root.table("mesh").integer("refine", 0, least=0)
                places.append(folder / f"run_p{order}_refine{halvings}")
                runs.append({"folder": places[-1].name, "order": order, "refine": halvings})
                sizes = self._solve(rung, places[-1], resume)
                runs[-1]["elements"] = sizes.pop("elements")
                self.say(f"Order {order} on {runs[-1]['elements']:,} elements: {case.last_word}")
            if isinstance(self.case, TransientCase):
                places.append(places[-1].with_name(f"{places[-1].name}_shorter_steps"))
                self._solve([*self.rungs[-1], *self._shorter_steps(places[-2])], places[-1], resume)
                self.say("The last again, with shorter steps: finished")
            return self.ranks.from_root(lambda: self._write(folder, runs, places, sizes))

    def _write(self, folder: Path, runs: list[Row], places: Sequence[Path], sizes: Mapping[str, float]) -> list[Row]:
        """With `sizes` it compares the errors, and otherwise the loads and the integrals."""
        found, quantities, doubts = [sweep_table.results(place, "", at_end=True) for place in places], [], []
        rounding = max(self._least(1e-13, 1e-5), self.case.goal.get("tolerance", 0))
        for name in sizes or [name for name in found[0] if name != "steps" and not name.startswith("min_")]:
            values = [row[name] for row in found]
            # A load that symmetry makes zero is rounding beside the others.
            peers = sweep_table.LOADS if name in sweep_table.LOADS else [name]
            size = sizes.get(name) or max(abs(row.get(peer, 0)) for row in found for peer in peers)
            quantities.append(Quantity(name, values[: len(runs)], bool(sizes), rounding * size))
            doubts.append(quantities[-1].doubt(values[-1] if len(values) > len(runs) else None))
        rows = convergence.rows(runs, quantities, not self.orders)
        files.write_text(folder / _RESULTS[0], tables.as_text(rows, with_header=True))
        figures.ladder(runs, quantities, not self.orders, folder / _RESULTS[1])
        self.say(f"\n{convergence.as_text(runs, quantities, not self.orders)}\n")
        for doubt in filter(None, doubts):
            warnings.warn(doubt, CaseWarning, stacklevel=1)
        return rows
