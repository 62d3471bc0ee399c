"""From a file or a dictionary to a `Case`."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from escodegen import files
from escodegen.case import reading
from escodegen.case.adaptation import ADAPT_KEYS, read_adaptation
from escodegen.case.case import Case, Output
from escodegen.case.constants import read_constants
from escodegen.case.gas.schema import GAS
from escodegen.case.kinds import SteadyCase, TransientCase
from escodegen.case.mesh import MeshSource
from escodegen.case.schema import CaseSchema
from escodegen.case.scheme import read_scheme
from escodegen.case.table import Table
from escodegen.case.timing import TIME_KEYS, read_iterations, read_timing
from escodegen.compiler import Model
from escodegen.errors import InputError
from escodegen.stepping.stepper import Span

CaseSource = str | os.PathLike[str] | Mapping[str, Any]
OUTPUT_KEYS = (
    *("directory", "monitor_every", "fields_every", "checkpoint_every", "checkpoints_kept", "average_from"),
    *("probes", "integrals", "error_bar"),
)


def _output(table: Table, folder: Path, name: str, timing: Span) -> Output:
    directory = folder / files.for_system(table.text("directory")) if "directory" in table else Path(f"{name}.out")
    # An interval must still move the clock at the end of the run.
    intervals = (
        table.number(f"{kind}_every", None, above=1e-12 * abs(timing.end))
        for kind in ("monitor", "fields", "checkpoint")
    )
    monitor, fields, checkpoint = intervals
    kept, average_from = table.integer("checkpoints_kept", None), table.number("average_from", None)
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
    sections["adapt"] = ADAPT_KEYS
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
    table, parts = root.table("time"), (root, schema, _for_scheme(mesh, model), model, penalty, bias)
    adaptation = read_adaptation(root, model, table.flag("steady", False))
    if not table.flag("steady", False):
        timing = read_timing(table, model)
        return TransientCase(*parts, timing, _output(root.table("output"), folder, name, timing))
    iterations = read_iterations(table, model)
    output = _output(root.table("output"), folder, name, iterations)
    every = output.monitor_every or 1.0, output.fields_every or iterations.end
    output = replace(output, monitor_every=every[0], fields_every=every[1], average_from=None)
    return SteadyCase(*parts, iterations, output, adaptation)
