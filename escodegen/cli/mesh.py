"""Check a mesh file or a case's mesh, and describe its boundaries and quality."""

import argparse
import json
import sys
from pathlib import Path

from escodegen.cli import options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a mesh, or a case whose name ends in .toml")
    parser.add_argument("--json", action="store_true")
    parser.add_argument(
        "--plot", nargs="?", const="", metavar="PNG", help="draw the mesh, by default to NAME.mesh.png in this folder"
    )
    shared.add_overrides(parser)
    shared.add_physics(parser)


def main(options: argparse.Namespace) -> None:
    from escodegen import files
    from escodegen.errors import InputError
    from escodegen.mesh import formats
    from escodegen.mesh.mesh import Mesh
    from escodegen.mesh.summary import survey

    target = Path(options.plot or f"{options.file.name.partition('.')[0]}.mesh.png")
    if target.suffix.lower() != ".png":
        raise InputError(f"--plot {options.plot}: the picture's name must end in .png")
    is_case = options.file.suffix.lower() == ".toml"
    if options.physics and not is_case:
        raise InputError(f"--physics has no effect on {options.file}, which is no case")
    if is_case or options.set:
        from escodegen.case.gas.schema import GAS
        from escodegen.case.loading import load_mesh

        case, physics = options.file if is_case else {"mesh": {"file": options.file}}, shared.physics_of(options)
        mesh = load_mesh(case, physics.schema if physics else GAS, options.set).build()
    else:
        mesh = Mesh.from_cells(formats.read(options.file))
    facts, quality = survey(mesh)
    of_file = {"names_that_are_no_boundary": mesh.unused_names, "remarks": mesh.cells.remarks}
    facts |= {key: value for key, value in of_file.items() if value}
    if options.json:
        print(json.dumps(facts, indent=2))
    for key, value in facts.items() if not options.json else ():
        if isinstance(value, dict):
            print(f"{key}:{'' if value else ' none'}")
            for name, item in value.items():
                shown = (
                    item
                    if isinstance(item, str)
                    else f"{item} faces"
                    if key == "boundaries"
                    else f"{item:.{9 if key == 'boundary_areas' else 4}g}"
                )
                print(f"  {name}: {shown}")
        elif isinstance(value, list):
            print(f"{key}:", *value, sep="\n  ")
        else:
            print(f"{key}: {value if isinstance(value, str) else f'{value:.10g}'}")
    if options.plot is not None:
        from escodegen.output.mesh_plot import picture

        with files.replacing(target) as scratch:
            scratch.write_bytes(picture(mesh, quality))
        print(f"Wrote {target}", file=sys.stderr if options.json else sys.stdout)
