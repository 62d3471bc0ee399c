"""The time to the drag of NASA's turbulent plate, within 0.2%, beside SU2. Both run on one core, from a cold start."""

import argparse
import lzma
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from steady_runs import ours

DRAG, BAND = 2.860e-3, 0.002
"""CFL3D's on 545 × 385 points."""
PRESSURE = 114_455
"""That of SU2's stream at this Reynolds number, in pascals."""
# The scheme and the steps are those of SU2's tutorial on this plate.
SU2_SETTINGS = {
    **{"SOLVER": "RANS", "KIND_TURB_MODEL": "SA", "MACH_NUMBER": 0.2, "FREESTREAM_TEMPERATURE": 300},
    **{"REYNOLDS_NUMBER": 5e6, "REYNOLDS_LENGTH": 1, "REF_AREA": 2, "MARKER_HEATFLUX": "(wall, 0)"},
    **{"MARKER_INLET": f"(inlet, 302.4, {1.02828 * PRESSURE}, 1, 0, 0)", "MARKER_OUTLET": f"(outlet, {PRESSURE})"},
    **{"MARKER_SYM": "(symmetry)", "MARKER_FAR": "(far)", "MARKER_MONITORING": "(wall)", "MESH_FILENAME": "plate.su2"},
    **{"CONV_NUM_METHOD_FLOW": "ROE", "MUSCL_FLOW": "YES", "SLOPE_LIMITER_FLOW": "NONE", "MUSCL_TURB": "NO"},
    **{"CONV_NUM_METHOD_TURB": "SCALAR_UPWIND", "NUM_METHOD_GRAD": "WEIGHTED_LEAST_SQUARES", "CFL_NUMBER": 100},
    **{"TIME_DISCRE_FLOW": "EULER_IMPLICIT", "CFL_ADAPT": "YES", "CFL_ADAPT_PARAM": "(0.1, 2, 100, 1e5)"},
    **{"LINEAR_SOLVER": "FGMRES", "LINEAR_SOLVER_PREC": "ILU", "LINEAR_SOLVER_ERROR": 0.01, "LINEAR_SOLVER_ITER": 10},
    **{"CONV_RESIDUAL_MINVAL": -20, "SCREEN_OUTPUT": "(INNER_ITER, WALL_TIME, DRAG)", "OUTPUT_FILES": "(SURFACE_CSV)"},
    "OUTPUT_WRT_FREQ": 100_000,
}


def as_su2(grid: Path) -> str:
    _, ni, nj, *values = lzma.decompress(grid.read_bytes()).split()
    points = np.array(values, float).reshape(2, int(nj), int(ni))
    tags, front = np.arange(points[0].size).reshape(points.shape[1:]), int(np.abs(points[0, 0]).argmin())
    cells = np.stack([tags[:-1, :-1], tags[:-1, 1:], tags[1:, 1:], tags[1:, :-1]], axis=-1).reshape(-1, 4)
    lines = ["NDIME= 2", f"NELEM= {len(cells)}", *(" ".join(map(str, [9, *cell])) for cell in cells)]
    lines += [f"NPOIN= {tags.size}", *(f"{x} {y}" for x, y in points.reshape(2, -1).T), "NMARK= 5"]
    sides = {"wall": tags[0, front:], "symmetry": tags[0, : front + 1], "far": tags[-1]}
    for name, side in (sides | {"inlet": tags[:, 0], "outlet": tags[:, -1]}).items():
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {len(side) - 1}"]
        lines += [f"3 {first} {second}" for first, second in zip(side, side[1:], strict=False)]
    return "\n".join(lines) + "\n"


def su2(program: str, grid: Path, iterations: int) -> list[tuple[float, float]]:
    """The seconds and the drag after each iteration. Its own clock gives their mean length, without the set-up."""
    with tempfile.TemporaryDirectory() as folder:
        settings = SU2_SETTINGS | {"ITER": iterations}
        Path(folder, "case.cfg").write_text("".join(f"{key}= {value}\n" for key, value in settings.items()))
        Path(folder, "plate.su2").write_text(as_su2(grid))
        text = subprocess.check_output([program, "case.cfg"], cwd=folder, text=True)
    rows = re.findall(r"^\| *(\d+)\|(?:.*\|)? *(\S+)\| *(\S+)\|$", text, re.M)
    return [((int(number) + 1) * float(mean), float(drag)) for number, mean, drag in rows]


def plate(grid: Path, **timing: float) -> dict[str, Any]:
    inlet = {"type": "inflow", "total_temperature": 1.008}
    others = {"jmin": {"type": "slip"}, "imin": inlet, "imax": {"type": "outflow"}, "jmax": {"type": "farfield"}}
    return {
        "mesh": {"file": str(grid.resolve()), "merge": 4, "boundaries": {"wall": "y < 1e-9 and x >= 0"}},
        "gas": {"viscosity": "sutherland"},
        "freestream": {"mach": 0.2, "reynolds": 5e6, "kelvin": 300},
        "turbulence": {"model": "spalart-allmaras"},
        "boundary": {"wall": {"type": "wall"}, **others},
        "time": {"steady": True, **timing},
        "output": {"reference_area": 2},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grid", type=Path, help="NASA's of 69 × 49 points, as .p2dfmt.xz")
    parser.add_argument("su2_grid", type=Path, help="that of 137 × 97, which SU2's tutorial takes")
    parser.add_argument("--su2", default="SU2_CFD")
    parser.add_argument("--iterations", type=int, default=900, help="of SU2")
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    ours(plate(options.grid, tolerance=1e-4))
    history = su2(options.su2, options.su2_grid, options.iterations)
    # It ends outside the band on this grid, so it is credited with the first moment at which it passes through.
    within = [(number, seconds) for number, (seconds, drag) in enumerate(history) if abs(drag / DRAG - 1) <= BAND]
    if len(within) < 2:
        parser.exit(1, f"SU2 has c_D {history[-1][1]} after {history[-1][0]:.0f} s, and never got within the band\n")
    # The first iterations swing across it.
    first, seconds = next(now for now, later in zip(within, within[1:], strict=False) if later[0] == now[0] + 1)
    print(f"SU2: within the band at iteration {first}, after {seconds:.1f} s; at last c_D {history[-1][1]}")
    for tolerance in (1e-4, 1e-10):
        own = ours(plate(options.grid, tolerance=tolerance))
        found = f"c_D {own['drag']:.5g} ({own['drag'] / DRAG - 1:+.2%}) in {own['seconds']:.1f} s"
        print(f"time.tolerance = {tolerance:g}: {found}, {own['seconds'] / seconds:.3f} of SU2's time")


if __name__ == "__main__":
    main()
