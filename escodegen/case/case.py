"""A whole case. `load` checks what needs no mesh; `Case.flow` checks the rest, given the dimension."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from escodegen import expressions, files, one_sided_data
from escodegen.case import reading
from escodegen.case.boundaries import BoundaryCase, check_names
from escodegen.case.constants import read_constants
from escodegen.case.equations import CaseEquations
from escodegen.case.gas.schema import GAS
from escodegen.case.given import Given
from escodegen.case.integrals import Integral, read_integrals
from escodegen.case.mesh import MeshSource
from escodegen.case.mesh_changes import boundary_name
from escodegen.case.probes import read_probes
from escodegen.case.schema import CaseSchema
from escodegen.case.scheme import check_block_size, read_scheme
from escodegen.case.sources import Sources
from escodegen.case.table import Table
from escodegen.case.timing import TIME_KEYS, read_timing
from escodegen.compiler import Model
from escodegen.errors import InputError, suggestion
from escodegen.output.tables import STEADY_COLUMNS
from escodegen.runtime.problem import Problem
from escodegen.stepping import Timing

CaseSource = str | os.PathLike[str] | Mapping[str, Any]
OUTPUT_KEYS = (
    *("directory", "monitor_every", "fields_every", "checkpoint_every", "checkpoints_kept", "average_from"),
    *("probes", "integrals"),
)
_LEAST_STEPS = 100
"""A user's system takes this many, even if no wave moves to set their length."""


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

    @property
    def own_columns(self) -> set[str]:
        """The names that the case gives to columns of monitor.csv."""
        return {*self.equations.fields, *self.equations.extras, *(item.name for item in self.integrals)}


@dataclass(frozen=True)
class Case:
    root: Table
    schema: CaseSchema
    mesh: MeshSource
    scheme: Model
    """Its dimension, viscosity and source are settled in `flow`."""
    interface_penalty: float
    ldg_bias: float
    time: Timing
    output: Output

    def flow(self, dimension: int, names: Collection[str], periodic: Collection[str]) -> Flow:
        root, output = self.root, self.root.table("output")
        check_block_size(root.table("scheme"), self.scheme, dimension)
        equations, tables = self.schema.equations(root, dimension), root.table("boundary")
        if default := self.schema.default_boundary:
            tables = Table(root.source, "boundary", {name: {"type": default} for name in names}, root.constants)
        check_names(tables, names, periodic, self.schema.boundary_keys)
        conditions = {name: equations.reader.boundary(tables.table(name)) for name in names}
        initial, sources = equations.reader.initial(root.table("initial")), equations.reader.sources(root)

        forces = equations.output.loaded_walls(conditions)
        if "forces" in output:
            listed = output.items("forces")
            forces = list(dict.fromkeys(boundary_name(listed, key) for key in listed.values))
            for name in set(forces) - set(names):
                raise output.error("forces", f"names {name!r}, which is no boundary. {suggestion(name, names)}")
        probes = read_probes(output, dimension, equations.is_line)
        centre = output.point("moment_centre", dimension, (0.0,) * dimension)
        model = replace(equations.model(self.scheme), has_source=bool(sources.data), forcing=sources.formulas)
        model = replace(model, is_smooth=model.captures_shocks and self.time.is_steady)
        taken = *equations.output.monitor_columns, *STEADY_COLUMNS * self.time.is_steady
        integrals = read_integrals(output.table("integrals"), equations.reader.state_names, names, taken)
        if self.time.is_steady:
            _check_steady(root, conditions, sources)
        return Flow(model, equations, initial, conditions, sources, tuple(forces), probes, centre, integrals)

    def problem(self, flow: Flow, references: Mapping[str, float], extent: float, start: float) -> Problem:
        """`extent` is the mesh's, along its longest axis, and `start` the time at which the run began."""
        sources, equations, timing = flow.sources, flow.equations, self.time
        parameters = {
            **equations.arguments,
            "interface_penalty": self.interface_penalty,
            **references,
            **sources.numbers,
        }
        crossing = equations.sizes.crossing_time(extent, references)
        boundaries = {name: condition.for_runtime(crossing) for name, condition in flow.boundaries.items()}
        if timing.is_steady:
            boundaries = {name: boundary.forgetful for name, boundary in boundaries.items()}
        duration = timing.end - start
        least_rate = _LEAST_STEPS / duration if flow.model.system and duration > 0 and not timing.is_steady else 0.0
        later: tuple[tuple[Any, ...], ...] = (("relaxation",),) * timing.relaxes
        later += (("step_error",),) * bool(timing.tolerance and not timing.is_steady)
        later += (("probe",), ("step_sizes",)) if timing.is_paced else ()
        later += (("averages", equations.output.averaged),) * (self.output.average_from is not None)
        for over, is_inside in (("volume", True), ("faces", False)):
            if trees := tuple(item.tree for item in flow.integrals if (item.boundary is None) == is_inside):
                later += (("integrals", over, tuple(map(one_sided_data.one_sided, trees)) if is_inside else trees),)
        options = self.ldg_bias, timing.is_local, sources.bulk_velocity, equations.sizes.scales(references), least_rate
        return Problem(
            flow.model,
            parameters,
            boundaries,
            tuple(sources.data),
            *options,
            timing.is_paced,
            later,
            timing.is_steady,
            *equations.sizes.insulated_fields(flow.boundaries, sources),
            timing.estimates_error,
        )


def _check_steady(root: Table, conditions: Mapping[str, BoundaryCase], sources: Sources) -> None:
    for item in [
        *sources.given,
        *(item for condition in conditions.values() for item in (*condition.data, *condition.more_data)),
    ]:
        if expressions.depends_on(item.tree, "t"):
            raise item.table.error(item.key, "must not depend on t, since time.steady = true")
    if sources.bulk_velocity:
        raise root.table("source").error("bulk_velocity", "cannot be used with time.steady; give source.force instead")


def _output(table: Table, folder: Path, name: str, timing: Timing) -> Output:
    directory = folder / files.for_system(table.text("directory")) if "directory" in table else Path(f"{name}.out")
    # An interval must still move the clock at the end of the run.
    intervals = (
        table.number(f"{kind}_every", None, above=1e-12 * abs(timing.end))
        for kind in ("monitor", "fields", "checkpoint")
    )
    monitor, fields, checkpoint = intervals
    kept, average_from = table.integer("checkpoints_kept", None), table.number("average_from", None)
    if timing.is_steady:
        monitor, fields, average_from = monitor or 1.0, fields or timing.end, None
    area, length = (table.number(f"reference_{kind}", 1.0, above=0) for kind in ("area", "length"))
    return Output(directory, monitor, fields, checkpoint, kept, average_from, area, length)


def _opened(
    case: CaseSource, overrides: Iterable[str], schema: CaseSchema
) -> tuple[Table, MeshSource, Path, str, CaseSchema]:
    """The case with its keys checked, its mesh, its folder and name, and its own schema."""
    if isinstance(case, Mapping):
        source, folder, name, values = schema.source, Path(), "case", reading.plain(case)
    elif isinstance(case, str | os.PathLike):
        path = Path(case)
        source, folder, name, values = (
            str(path),
            path.parent,
            path.stem,
            reading.plain(reading.read_toml(path)),
        )
    else:
        raise InputError(f"a case is a path or a dictionary, not {type(case).__name__}")
    reading.apply_overrides(values, overrides)

    root = Table(source, "", values, {})
    schema = schema.opened(root)
    boundary_keys = schema.boundary_keys
    sections = {**schema.tables, "time": TIME_KEYS, "output": OUTPUT_KEYS + schema.tables.get("output", ())}
    root.allow("constants", "mesh", *sections, "boundary")
    for section, keys in sections.items():
        root.table(section).allow(*keys)
    types = {}
    for boundary in root.table("boundary").values:
        table = root.table("boundary").table(boundary)
        if "type" not in table:
            table.allow("type", *dict.fromkeys(key for keys in boundary_keys.values() for key in keys))
        types[boundary] = table.choice("type", list(boundary_keys))
        table.allow("type", *boundary_keys[types[boundary]])
    read_constants(root.table("constants"))
    return root, MeshSource.read(root.table("mesh"), folder, types, schema.is_line), folder, name, schema


def _for_scheme(mesh: MeshSource, scheme: Model) -> MeshSource:
    return replace(mesh, order=scheme.operator.size - 1)


def load_mesh(case: CaseSource, schema: CaseSchema = GAS, overrides: Iterable[str] = ()) -> MeshSource:
    """The rest of the case need not be written yet."""
    root, mesh, *_ = _opened(case, overrides, schema)
    return _for_scheme(mesh, read_scheme(root.table("scheme"))) if mesh.changes.merges else mesh


def load(case: CaseSource, overrides: Iterable[str] = (), schema: CaseSchema = GAS) -> Case:
    root, mesh, folder, name, schema = _opened(case, overrides, schema)
    scheme = root.table("scheme")
    model = schema.scheme(scheme)
    penalty, bias = (
        scheme.number("interface_penalty", 0.25, least=0),
        scheme.number("ldg_bias", 0.0, least=-1, most=1),
    )
    time = read_timing(root.table("time"), model)
    mesh = _for_scheme(mesh, model)
    return Case(root, schema, mesh, model, penalty, bias, time, _output(root.table("output"), folder, name, time))
