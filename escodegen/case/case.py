"""A whole case. `load` checks what needs no mesh; `Case.flow` checks the rest, given the dimension."""

import keyword
import os
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from escodegen import expressions
from escodegen.case import boundaries, reading
from escodegen.case.boundaries import BoundaryCase
from escodegen.case.fluid import STATE_KEYS, Fluid, Given, read_fluid
from escodegen.case.integrals import Integral, read_integrals
from escodegen.case.mesh import MeshSource, boundary_name
from escodegen.case.scheme import SCHEME_KEYS, check_block_size, read_scheme
from escodegen.case.sources import SOURCE_KEYS, Sources, read_sources
from escodegen.case.table import SPACE_AND_TIME, Table
from escodegen.case.timing import TIME_KEYS, read_timing
from escodegen.compiler import Model
from escodegen.errors import InputError, suggestion
from escodegen.output.tables import STEADY_COLUMNS
from escodegen.runtime.problem import Problem
from escodegen.stepping import Timing

KEYS = {
    "gas": ("gamma", "gas_constant", "viscosity", "prandtl"),
    "freestream": (*STATE_KEYS, "mach", "reynolds", "kelvin"),
    "scheme": SCHEME_KEYS,
    "initial": STATE_KEYS,
    "source": SOURCE_KEYS,
    "sponge": ("strength", *STATE_KEYS),
    "time": TIME_KEYS,
    "output": (
        *("directory", "monitor_every", "fields_every", "checkpoint_every", "checkpoints_kept", "average_from"),
        *("forces", "probes", "reference_area", "reference_length", "moment_centre", "integrals"),
    ),
}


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
    fluid: Fluid
    initial: list[Given] | None
    boundaries: dict[str, BoundaryCase]
    sources: Sources
    forces: tuple[str, ...]
    probes: tuple[tuple[float, ...], ...]
    moment_centre: tuple[float, ...]
    integrals: tuple[Integral, ...]


@dataclass(frozen=True)
class Case:
    root: Table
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
        fluid = read_fluid(root, dimension)
        tables = root.table("boundary")
        boundaries.check_names(tables, names, periodic)
        conditions = {name: boundaries.read_boundary(tables.table(name), fluid, dimension) for name in names}
        has_start = fluid.freestream or root.table("initial").values
        initial = fluid.state(root.table("initial"), dimension) if has_start else None
        sources = read_sources(root, fluid, dimension)

        forces = [name for name, condition in conditions.items() if condition.type == "wall"]
        if "forces" in output:
            listed = output.items("forces")
            forces = list(dict.fromkeys(boundary_name(listed, key) for key in listed.values))
            for name in set(forces) - set(names):
                raise output.error("forces", f"names {name!r}, which is no boundary. {suggestion(name, names)}")
        probes = []
        if "probes" in output:
            points = output.items("probes")
            probes = [points.point(key, dimension) for key in points.values]
        centre = output.point("moment_centre", dimension, (0.0,) * dimension)
        model = replace(
            self.scheme,
            dimension=dimension,
            viscosity=fluid.viscosity,
            has_source=bool(sources.data),
            forcing=sources.formulas,
        )
        integrals = read_integrals(output.table("integrals"), names, STEADY_COLUMNS * self.time.is_steady)
        if self.time.is_steady:
            _check_steady(root, conditions, sources)
        return Flow(model, fluid, initial, conditions, sources, tuple(forces), tuple(probes), centre, integrals)

    def problem(self, flow: Flow, references: Mapping[str, float], extent: float) -> Problem:
        """`extent` is the mesh's, along its longest axis."""
        sources, crossing = flow.sources, extent / flow.fluid.sound_speed(references["reference_temperature"])
        parameters = {
            **flow.fluid.parameters,
            "interface_penalty": self.interface_penalty,
            **references,
            **sources.numbers,
        }
        boundaries = {name: condition.for_runtime(crossing) for name, condition in flow.boundaries.items()}
        if self.time.is_steady:
            boundaries = {name: boundary.forgetful for name, boundary in boundaries.items()}
        density = references.get("reference_density", 1.0)
        speed = flow.fluid.sound_speed(references["reference_temperature"])
        scales = density, *[density * speed] * flow.model.dimension, density * speed**2
        options = self.ldg_bias, self.time.is_local, sources.bulk_velocity, scales
        return Problem(flow.model, parameters, boundaries, tuple(sources.data), *options)


def _check_steady(root: Table, conditions: Mapping[str, BoundaryCase], sources: Sources) -> None:
    for item in [*sources.given, *(item for condition in conditions.values() for item in condition.data)]:
        if expressions.depends_on(item.tree, "t"):
            raise item.table.error(item.key, "must not depend on t, since time.steady = true")
    if sources.bulk_velocity:
        raise root.table("source").error("bulk_velocity", "cannot be used with time.steady; give source.force instead")


def _read_constants(table: Table) -> None:
    """Each may use those before it."""
    for name in table.values:
        if not name.isidentifier() or keyword.iskeyword(name):
            raise table.error(name, "is not a name that an expression can use")
        if name in (*SPACE_AND_TIME, "T", "pi", *expressions.FUNCTIONS):
            raise table.error(name, "has a name that expressions already use")
        table.constants[unicodedata.normalize("NFKC", name)] = table.number(name)


def stored_fluid(values: Mapping[str, Any], source: str, dimension: int) -> Fluid:
    """Of the case in a checkpoint."""
    root = Table(source, "", values, {})
    _read_constants(root.table("constants"))
    return read_fluid(root, dimension)


def _output(table: Table, folder: Path, name: str, timing: Timing) -> Output:
    directory = folder / table.text("directory") if "directory" in table else Path(f"{name}.out")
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
    case: "str | os.PathLike[str] | Mapping[str, Any]", overrides: Iterable[str]
) -> tuple[Table, MeshSource, Path, str]:
    """The case with its keys checked, its mesh, and its folder and name."""
    if isinstance(case, Mapping):
        source, folder, name, values = "the case", Path(), "case", reading.plain(case)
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

    root = Table(source, "", values, {}).allow("constants", "mesh", *KEYS, "boundary")
    for section, keys in KEYS.items():
        root.table(section).allow(*keys)
    types = {}
    for boundary in root.table("boundary").values:
        table = root.table("boundary").table(boundary)
        if "type" not in table:
            table.allow("type", *dict.fromkeys(key for keys in boundaries.KEYS.values() for key in keys))
        types[boundary] = table.choice("type", list(boundaries.KEYS))
        table.allow("type", *boundaries.KEYS[types[boundary]])
    _read_constants(root.table("constants"))
    return root, MeshSource.read(root.table("mesh"), folder, types), folder, name


def load_mesh(case: Path) -> MeshSource:
    """The rest of the case need not be written yet."""
    return _opened(case, ())[1]


def load(case: "str | os.PathLike[str] | Mapping[str, Any]", overrides: Iterable[str] = ()) -> Case:
    root, mesh, folder, name = _opened(case, overrides)
    scheme = root.table("scheme")
    model = read_scheme(scheme)
    penalty, bias = (
        scheme.number("interface_penalty", 0.25, least=0),
        scheme.number("ldg_bias", 0.0, least=-1, most=1),
    )
    time = read_timing(root.table("time"), model)
    return Case(root, mesh, model, penalty, bias, time, _output(root.table("output"), folder, name, time))
