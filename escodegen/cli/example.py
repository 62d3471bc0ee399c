"""Copy an example case, with its mesh, into a folder; or list the examples."""

import argparse
import re
import shutil
from contextlib import suppress
from pathlib import Path

from escodegen.errors import InputError, suggestion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?")
    parser.add_argument("--output", type=Path, default=Path(), metavar="DIR", help="default: the working folder")
    parser.add_argument("--force", action="store_true", help="replace files that differ from the example's")


def physics_files(case_text: str) -> list[str]:
    """What an example's comments tell the user to give to --physics."""
    return re.findall(r"own_physics/\w+\.py", case_text)


def main(options: argparse.Namespace) -> None:
    from escodegen.compiler.sources import shipped_folder

    folder = shipped_folder("examples")
    cases = {path.stem: path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.toml"))}
    if options.name is None:
        for name, text in cases.items():
            summary = re.split(r"\.\s", text.replace("\n# ", " "), maxsplit=1)[0].removeprefix("# ")
            print(f"{name:18} {summary}")
        return
    name = options.name.lower().replace("-", "_").removesuffix(".toml")
    if name not in cases:
        raise InputError(f"there is no example {options.name!r}. {suggestion(name, cases)}")
    # A case names its mesh, and in a comment the script that made it or the physics that it needs.
    physics = physics_files(cases[name])
    files = [f"{name}.toml", *re.findall(r"meshes/[\w.]+|\w+_mesh\.py", cases[name]), *physics]
    for file in files:
        target = options.output / file
        if target.exists() and not options.force and target.read_bytes() != (folder / file).read_bytes():
            raise InputError(f"{target}: exists, and differs from the example's. Use --force or another --output")
    for file in files:
        (options.output / file).parent.mkdir(parents=True, exist_ok=True)
        with suppress(shutil.SameFileError):
            shutil.copyfile(folder / file, options.output / file)
        print(options.output / file)
    print(
        f"Next: escodegen run {options.output / files[0]}", *(f"--physics {options.output / file}" for file in physics)
    )
