"""Check a Gmsh file, and describe its boundaries and quality."""

import argparse
import json
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--json", action="store_true")


def main(options: argparse.Namespace) -> None:
    from escodegen.mesh import gmsh
    from escodegen.mesh.mesh import Mesh
    from escodegen.mesh.summary import summary

    facts = summary(Mesh.from_cells(gmsh.read(options.file)))
    if options.json:
        print(json.dumps(facts, indent=2))
        return
    for key, value in facts.items():
        if isinstance(value, dict):
            print(f"{key}:{' none' * (not value)}")
            for name, item in value.items():
                print(f"  {name}: {f'{item} faces' if key == 'boundaries' else f'{item:.4g}'}")
        else:
            print(f"{key}: {value:.10g}")
