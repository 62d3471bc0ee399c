"""A whole case. `loading` checks what needs no mesh; `Case.flow` checks the rest, given the dimension."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from escodegen import one_sided_data
from escodegen.case import exact
from escodegen.case.adaptation import LOADS
from escodegen.case.boundaries import BoundaryCase, check_names
from escodegen.case.equations import CaseEquations
from escodegen.case.given import Given
from escodegen.case.integrals import Integral, read_integrals
from escodegen.case.mesh import MeshSource
from escodegen.case.mesh_changes import boundary_name
from escodegen.case.probes import read_probes
from escodegen.case.schema import CaseSchema
from escodegen.case.scheme import check_block_size
from escodegen.case.sources import Sources
from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.errors import suggestion
from escodegen.output.tables import STEP_COLUMNS
from escodegen.runtime.problem import Problem
from escodegen.runtime.ranks import Ranks
from escodegen.stepping.stepper import Span


@dataclass(frozen=True)
class Output:
    directory: Path
    monitor_every: float | None
    fields_every: float | None
    checkpoint_every: float | None
    checkpoints_kept: int | None
    average_from: float | None
    reference_area: float
    reference_length: float


@dataclass(frozen=True)
class Flow:
    """The parts of a case that depend on the mesh."""

    model: Model
    equations: CaseEquations
    initial: list[Given] | None
    boundaries: dict[str, BoundaryCase]
    sources: Sources
    forces: tuple[str, ...]
    probes: tuple[tuple[float, ...], ...]
    moment_centre: tuple[float, ...]
    integrals: tuple[Integral, ...]
    exact: tuple[Given, ...] = ()
    """A known solution's state."""

    @property
    def quantities(self) -> list[str]:
        """Those that have an adjoint. An integral may take a load's name."""
        loads = LOADS if self.forces and self.equations.has_stream else ()
        return list(dict.fromkeys([*loads, *(item.name for item in self.integrals if not item.is_error)]))

    @property
    def user_columns(self) -> set[str]:
        """The names that the case gives to columns of monitor.csv."""
        return {*self.equations.fields, *self.equations.extras, *(item.name for item in self.integrals)}


@dataclass(frozen=True)
class Case(ABC):
    """`kinds` has the two that there are: in time, and steady."""

    root: Table
    schema: CaseSchema
    mesh: MeshSource
    scheme: Model
    """Its dimension, viscosity and source are settled in `flow`."""
    interface_penalty: float
    ldg_bias: float
    time: Span
    output: Output

    solver_columns: ClassVar[tuple[str, ...]] = ()
    """Those of monitor.csv that this kind of run adds, and that no integral may take."""
    last_word: ClassVar[str]
    """The status of a run that got to its end."""
    corner_layers: ClassVar[int]
    """How many to try first."""

    @property
    @abstractmethod
    def registers(self) -> int:
        """The arrays on the device that are as large as the state."""

    @property
    def has_levels(self) -> bool:
        return False

    @property
    @abstractmethod
    def goal(self) -> dict[str, float]:
        """What decides when a run is done."""

    def duration(self, start: float) -> float:
        """Of the flow's own time."""
        return math.inf

    @abstractmethod
    def in_time(self) -> "Case":
        """With explicit steps, for what only those can tell."""

    @abstractmethod
    def warm_start(self) -> list[str]:
        """The overrides for a run that starts from the end of one like it."""

    @abstractmethod
    def remarks(self, flow: Flow) -> Iterator[str]:
        """On keys that this kind of run has no use for."""

    def host_bytes(self, model: Model, elements: int, is_split: bool, ranks: Ranks) -> float:
        """What its matrices take. Raises InputError unless they fit."""
        return 0.0

    def flow(self, dimension: int, names: Collection[str], periodic: Collection[str]) -> Flow:
        root, output = self.root, self.root.table("output")
        check_block_size(root.table("scheme"), self.scheme, dimension)
        equations, tables = self.schema.equations(root, dimension), root.table("boundary")
        if default := self.schema.default_boundary:
            tables = Table(root.source, "boundary", {name: {"type": default} for name in names}, root.constants)
        known, reader, start = exact.state_table(root), equations.reader, root.table("initial")
        if known.values:
            # Its errors come first, since the other tables repeat its keys.
            reader.state(known)
            tables, start = tables.with_defaults({name: {} for name in names}), start if start.values else known
            if (sponge := root.table("sponge")).values:
                root = root.with_values({"sponge": sponge.or_else(known, "strength").values})
        check_names(tables, names, periodic, self.schema.boundary_keys)
        read = partial(reader.exact_boundary, exact=known) if known.values else reader.boundary
        conditions = {name: read(tables.table(name)) for name in names}
        initial, sources = reader.initial(start), reader.sources(root)

        forces = equations.output.loaded_walls(conditions)
        if "forces" in output:
            listed = output.items("forces")
            forces = list(dict.fromkeys(boundary_name(listed, key) for key in listed.values))
            for name in set(forces) - set(names):
                raise output.error("forces", f"names {name!r}, which is no boundary. {suggestion(name, names)}")
        probes = read_probes(output, dimension, equations.is_line)
        centre = output.point("moment_centre", dimension, (0.0,) * dimension)
        model = replace(equations.model(self.scheme), has_source=bool(sources.data), forcing=sources.formulas)
        model = replace(model, source_arrays=tuple(sources.arrays), source_gradients=sources.gradients)
        taken = *equations.output.monitor_columns, *self.solver_columns
        integrals = read_integrals(output.table("integrals"), equations.reader.state_names, names, taken)
        flow = Flow(model, equations, initial, conditions, sources, tuple(forces), probes, centre, integrals)
        return self._with_exact(flow, known) if known.values else flow

    def _with_exact(self, flow: Flow, table: Table) -> Flow:
        from escodegen.case.exact_formulas import Exact

        solution = Exact(table.with_defaults(self.root.table("exact").values), flow.equations, flow.model)
        sources = solution.manufactured(flow.sources) if exact.is_manufactured(self.root) else flow.sources
        integrals = (*flow.integrals, *solution.errors({*flow.user_columns, *STEP_COLUMNS}))
        model = replace(flow.model, has_source=bool(sources.data))
        return replace(flow, model=model, sources=sources, integrals=integrals, exact=tuple(solution.state))

    def problem(self, flow: Flow, references: Mapping[str, float], extent: float, start: float) -> Problem:
        """`extent` is the mesh's, along its longest axis, and `start` the time at which the run began."""
        sources, equations, sizes = flow.sources, flow.equations, flow.equations.sizes
        parameters = {
            **equations.arguments,
            "interface_penalty": self.interface_penalty,
            **references,
            **sources.numbers,
        }
        crossing = sizes.crossing_time(extent, references)
        boundaries = {name: condition.for_runtime(crossing) for name, condition in flow.boundaries.items()}
        later: tuple[tuple[Any, ...], ...] = ()
        for over, is_inside in (("volume", True), ("faces", False)):
            if trees := tuple(item.tree for item in flow.integrals if (item.boundary is None) == is_inside):
                later += (("integrals", over, tuple(map(one_sided_data.one_sided, trees)) if is_inside else trees),)
        held, sealed = sizes.insulated_fields(flow.boundaries, sources)
        problem = Problem(flow.model, parameters, boundaries, tuple(sources.data), self.ldg_bias, self.has_levels)
        problem = replace(problem, bulk_velocity=sources.bulk_velocity, scales=sizes.scales(references))
        return replace(problem, later_templates=later, held_fields=held, sealed_fields=sealed)
