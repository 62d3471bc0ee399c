"""What the validation studies share. Each can be stopped and started again, and carries on where it was."""

import argparse
import time
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from escodegen.examples import square_mesh

from escodegen import Simulation

EXAMPLES = Path(__file__).resolve().parents[1]


def parser(description: str | None, name: str) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--results", type=Path, default=Path("results", name), metavar="DIR")
    result.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of every case")
    return result


def example(name: str) -> dict[str, Any]:
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8"))


def square_mesh_table(grid: square_mesh.Grid | square_mesh.TensorGrid, path: Path) -> dict[str, Any]:
    """A case's [mesh], made if it is not there yet."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f"unfinished-{path.name}")
        square_mesh.build(grid, unfinished)
        unfinished.replace(path)
    return {"file": str(path), "periodic": [["front", "back"]] if grid.layers else []}


def finished(
    case: dict[str, Any], overrides: list[str], folder: Path, restart: Path | None = None, physics: Any = None
) -> Simulation:
    began = time.process_time()
    has_started = any(folder.glob("checkpoints/*.h5"))
    simulation = Simulation(
        case,
        overrides=overrides,
        output=folder,
        resume=has_started,
        force=not has_started,
        restart=restart,
        physics=physics,
    )
    simulation.run(progress=simulation.time < case["time"].get("end", np.inf))
    if not has_started:
        (folder / "seconds.txt").write_text(f"{time.process_time() - began:.0f}", encoding="utf-8")
    return simulation


def seconds(folder: Path) -> str:
    """The CPU time of a run, set-up included, unless it was stopped on the way."""
    return (folder / "seconds.txt").read_text(encoding="utf-8") if (folder / "seconds.txt").exists() else ""


def with_rates(column: list[float]) -> list[str]:
    rates = ["", *(f" ({np.log2(a / b):.1f})" for a, b in zip(column, column[1:], strict=False))]
    return [f"{error:.1e}{rate}" for error, rate in zip(column, rates, strict=True)]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
