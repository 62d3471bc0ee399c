"""kernels.h: what a manifest says, as C99 and C++."""

import re
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from escodegen.expressions import GIVEN, argument_name

_TYPES = {"float64": "double", "float32": "float", "int32": "int"}
_TABLE_TYPES = """
/* A case's arrays, and the launches of one Runge-Kutta stage in their order. */
typedef struct { const char *file; size_t bytes; } escodegen_buffer;  /* With no file, it starts as zeros. */
enum escodegen_kind {
    ESCODEGEN_BUFFER, ESCODEGEN_INTEGER, ESCODEGEN_REAL, ESCODEGEN_KEEP, ESCODEGEN_DT, ESCODEGEN_ADVANCE
};
/* `integer` is also a buffer's place in escodegen_buffers. */
typedef struct { enum escodegen_kind kind; int integer; double real; } escodegen_argument;
typedef struct {
    const char *file, *kernel;
    unsigned dimensions;
    size_t global_size[2], local_size[2];
    unsigned argument_count;
    const escodegen_argument *arguments;
} escodegen_launch;"""


def _symbol(*parts: str) -> str:
    return "_".join(["ESCODEGEN", *(re.sub(r"[^0-9A-Za-z]", "_", part).upper() for part in parts)])


def _comment(text: str) -> str:
    return f"/* {text.replace('*/', '* /').replace('/*', '/ *')} */"


def _sizes(manifest: Mapping[str, Any]) -> Iterator[str]:
    model, size = manifest["model"], len(manifest["operator"]["nodes"])
    dimension = model["dimension"]
    yield f"typedef {'double' if model['precision'] == 'double' else 'float'} escodegen_real;"
    numbers = {"dimension": dimension, "order": model["order"], "size": size, "nodes": size**dimension}
    numbers |= {"faces": 2 * dimension, "face_nodes": size ** (dimension - 1), "width": manifest["schedule"]["width"]}
    yield from (f"#define {_symbol(name)} {value}" for name, value in numbers.items())
    yield f"#define ESCODEGEN_FIELDS {len(manifest['fields'])}  {_comment(', '.join(manifest['fields']))}"
    for place in ("inside", "boundary"):
        yield f"#define {_symbol('face_weights', place)} {_listed(manifest['face_weights'][place])}"


def _listed(values: Any) -> str:
    return f"{{{', '.join(map(str, values))}}}"


def _layouts(manifest: Mapping[str, Any]) -> Iterator[str]:
    yield "\n/* Where each entry of an array lies, in numbers. An array of points has a layout for each kernel. */"
    arrays = {item["name"]: item for kernel in manifest["kernels"] for item in kernel["arguments"] if "shape" in item}
    for name, item in arrays.items():
        if len(item["shape"]) > 1 and item["shape"][0] != "point" and name != "results":
            axes = [size if isinstance(size, str) else f"i{axis}" for axis, size in enumerate(item["shape"])]
            terms = " + ".join(f"(size_t) ({axis}) * {step}" for axis, step in zip(axes, item["strides"], strict=True))
            yield _comment(f"{name}{_shape(item)}: {item['meaning']}")
            yield f"#define {_symbol(name, 'at')}({', '.join(axes)}) ({terms})"


def _shape(argument: Mapping[str, Any]) -> str:
    return "".join(f"[{size}]" for size in argument.get("shape", ()))


def _kernel(kernel: Mapping[str, Any]) -> Iterator[str]:
    stem, name, (first, *others) = PurePath(kernel["file"]).stem, kernel["name"], kernel["local_size"]
    prefix = name if stem == name else f"{stem}_{name.removeprefix('boundary_')}"
    yield f"\n{_comment(f'{name}, in ' + kernel['file'] + ': its arguments in order')}\nenum {{"
    symbols = [_symbol(prefix, "argument", item["name"]) for item in kernel["arguments"]]
    for item, symbol in zip(kernel["arguments"], symbols, strict=True):
        if symbols.count(symbol) > 1:
            # Parameters that capitals would make alike keep their own letters.
            symbol = f"{_symbol(prefix, 'argument')}_{argument_name(item['name']).removesuffix(GIVEN)}"
        kind = f"{_TYPES[item['dtype']]}{_shape(item)}" + (
            f" = {item.get('value')}" if item.get("value") is not None else ""
        )
        yield f"    {symbol},  {_comment(kind + ': ' + item['meaning'])}"
    yield f"    {_symbol(prefix, 'arguments')}\n}};"
    is_of_points = kernel["arguments"][-1]["name"] == "point_count"
    count, groups = ("points", f"((points) + {first - 1}) / {first}") if is_of_points else ("blocks", "(blocks)")
    yield f"#define {_symbol(prefix, 'dimensions')} {1 + len(others)}"
    yield f"#define {_symbol(prefix, 'local_size')} {_listed(kernel['local_size'])}"
    yield f"#define {_symbol(prefix, 'global_size')}({count}) {_listed([f'(size_t) {groups} * {first}', *others])}"


def _case(case: Mapping[str, Any]) -> Iterator[str]:
    yield _TABLE_TYPES
    buffers, launches = list(case["buffers"]), case["launches"]
    numbers = {name: case[name] for name in ("elements", "blocks", "time", "time_step")}
    numbers |= {"stages": len(case["stages"]), "buffers": len(buffers), "launches": len(launches)}
    yield from (f"#define {_symbol(name)} {value!r}" for name, value in numbers.items())
    yield f"#define ESCODEGEN_STATE_BUFFER {buffers.index('state')}"
    for name in ("keep", "advance"):
        yield f"static const double escodegen_{name}[] = {_listed(stage[name] for stage in case['stages'])};"
    yield "static const escodegen_buffer escodegen_buffers[] = {"
    for name, item in case["buffers"].items():
        file = f'"{item["file"]}"' if "file" in item else "NULL"
        yield f"    {{{file}, {item['bytes']}}},  {_comment(name)}"
    yield "};"
    for number, launch in enumerate(launches):
        yield f"static const escodegen_argument escodegen_arguments_{number}[] = {{"
        for name, value in launch["arguments"].items():
            if isinstance(value, str):
                entry = "ESCODEGEN_BUFFER", buffers.index(value), 0
            elif value is None:
                entry = _symbol(name), 0, 0
            else:
                entry = ("ESCODEGEN_INTEGER", value, 0) if isinstance(value, int) else ("ESCODEGEN_REAL", 0, value)
            yield f"    {_listed(entry)},  {_comment(name)}"
        yield "};"
    yield "static const escodegen_launch escodegen_launches[] = {"
    for number, launch in enumerate(launches):
        sizes = (_listed([*launch[key], 1][:2]) for key in ("global_size", "local_size"))
        names = f'"{launch["file"]}"', f'"{launch["kernel"]}"', len(launch["local_size"])
        yield f"    {_listed([*names, *sizes, len(launch['arguments']), f'escodegen_arguments_{number}'])},"
    yield "};"


def header(manifest: Mapping[str, Any]) -> str:
    lines = ["/* Generated by `escodegen generate`; manifest.json says the same, and more. */"]
    lines += ["#ifndef ESCODEGEN_KERNELS_H\n#define ESCODEGEN_KERNELS_H\n\n#include <stddef.h>\n"]
    lines += [*_sizes(manifest), *_layouts(manifest), *(line for item in manifest["kernels"] for line in _kernel(item))]
    return "\n".join([*lines, *(_case(manifest["case"]) if "case" in manifest else ()), "\n#endif\n"])
