"""What boundaries.csv says that a user should hear: data that were missed, and energy that leaked."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from escodegen.output import tables

QUANTITIES = ("velocity", "temperature", "pressure", "mass_flow")
NOTABLE = 0.03
_ROUNDING = 1e-14
_REMEDIES = {
    "wall": "Refine the mesh at the wall, or raise scheme.order",
    "inflow": "Given a density or a pressure, or no velocity, an inflow holds only the incoming waves. Give it "
    "`velocity` alone, `total_pressure` or `mass_flow`",
    "farfield": 'A far field holds only the incoming waves. Move it away, or make it an "inflow" with a velocity',
}
_OTHERWISE = "If the flow there is still settling, or its data change fast, this will pass; otherwise it is unresolved"


def _misses(rows: tables.Columns, boundaries: Mapping[str, Any], is_steady: bool) -> list[str]:
    """At the last time."""
    lines = []
    for name, history in tables.grouped(rows, "boundary").items():
        kind, is_wall = boundaries[name]["kind"], boundaries[name]["type"] in ("wall", "slip")
        for quantity in QUANTITIES:
            if (error := history.get(f"{quantity}_error", [0.0])[-1]) > NOTABLE:
                what = f"misses its {quantity.replace('_', ' ')} by {error:.0%}"
                if is_wall and quantity == "velocity":
                    what = f"{'lets through' if kind == 'slip' else 'slips at'} {error:.0%} of the flow's speed"
                remedy = boundaries[name].get("causes", {}).get(quantity)
                remedy = remedy or _REMEDIES.get("wall" if is_wall else kind, _OTHERWISE)
                when = "in the steady flow" if is_steady else f"at t = {history['time'][-1]:g}"
                lines.append(f"{when}, {name!r} {what}. {remedy}")
    return lines


def _leaks(rows: tables.Columns, boundaries: Mapping[str, Any], energy: float, is_steady: bool) -> list[str]:
    """Through adiabatic `sat` walls, by the trapezoidal rule on the rows. `energy` is the gas's at the start."""
    lines = []
    for name, history in tables.grouped(rows, "boundary").items():
        if boundaries[name]["is_adiabatic"] and boundaries[name]["kind"].startswith("sat"):
            left = float(np.trapezoid(history["energy_flow"], history["time"]))
            amount = f"about {abs(left):.2g}, {abs(left) / energy:.1e} of the gas's,"
            if is_steady:
                left = history["energy_flow"][-1]
                amount = f"{abs(left):.2g} in each unit of time"
            if abs(left) < _ROUNDING * energy:
                continue
            lines.append(
                f"An energy of {amount} "
                f"{'left' if left > 0 else 'entered'} through the adiabatic wall {name!r} while it slipped; "
                'method = "conservative" lets none through'
            )
    return lines


def findings(directory: Path, run: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Warnings and notes, from a run's folder. `run` is what its run.json holds."""
    boundaries, is_steady = run.get("boundaries", {}), run.get("is_steady", False)
    rows = tables.read(directory / "boundaries.csv") if boundaries else {}
    energy = tables.read(directory / "monitor.csv").get("energy", [1.0])[0]
    return _misses(rows, boundaries, is_steady), _leaks(rows, boundaries, energy, is_steady)
