"""PyFR 3.1's time to solution on a Gmsh mesh: Navier–Stokes, FP64, an impulsive start, error-controlled steps.

race.py starts it, in a scratch folder and PyFR's own environment:
    python race_pyfr.py MESH --mach 0.2 --reynolds 100 --from 1 --to 2 cylinder=wall far=farfield
A boundary is `wall`, `slip`, `farfield`, or `left` and `right` for a periodic pair. MESH is text, plain or .xz.
Prints the CPU seconds and the residual evaluations between the two times. Set-up is not counted.
"""

import argparse
import lzma
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import mpi4py.rc

mpi4py.rc.initialize = False

CASE = """
[backend]
precision = double
[backend-openmp]
cflags = -mprefer-vector-width=512
[constants]
gamma = 1.4
mu = {viscosity}
Pr = 0.72
[solver]
system = navier-stokes
order = {order}
[solver-time-integrator]
scheme = rk45
controller = pi
atol = 1e-5
rtol = 1e-5
tstart = 0
tend = 1000
dt = 1e-5
[solver-interfaces]
riemann-solver = rusanov
ldg-beta = 0.5
ldg-tau = 0.1
[solver-interfaces-line]
flux-pts = gauss-legendre
[solver-interfaces-quad]
flux-pts = gauss-legendre
[solver-elements-quad]
soln-pts = gauss-legendre
[solver-elements-hex]
soln-pts = gauss-legendre
[soln-ics]
{stream}
"""
CONDITIONS = {"wall": "no-slp-adia-wall", "slip": "slp-adia-wall", "farfield": "char-riem-inv\n{stream}"}
PERIODIC = ("left", "right")


def with_periodic_names(mesh: Path, boundaries: dict[str, str]) -> Path:
    """A plain copy, whose pair has the names by which PyFR joins it."""
    data, copy = mesh.read_bytes(), Path("race.msh")
    text = (lzma.decompress(data) if mesh.suffix == ".xz" else data).decode()
    for name, kind in boundaries.items():
        if kind in PERIODIC:
            text = text.replace(f'"{name}"', f'"periodic_0_{kind[0]}"')
    copy.write_text(re.sub(r"\$Periodic.*\$EndPeriodic\n", "", text, flags=re.S))
    return copy


def case_for(boundaries: dict[str, str], order: int, viscosity: float, pressure: float, more: str = "") -> Any:
    from pyfr.inifile import Inifile

    kinds = {name.lower(): kind for name, kind in boundaries.items() if kind not in PERIODIC}
    text = CASE + "".join(f"[soln-bcs-{name}]\ntype = {CONDITIONS[kind]}\n" for name, kind in kinds.items()) + more
    stream = f"rho = 1\nu = 1\nv = 0\nw = 0\np = {pressure}"
    return Inifile(text.format(viscosity=viscosity, order=order, stream=stream))


def solver_for(mesh: Path, case: Any) -> Any:
    from pyfr.backends import get_backend
    from pyfr.mpiutil import init_mpi
    from pyfr.readers.native import NativeReader
    from pyfr.solvers import get_solver

    native = str(mesh.with_suffix(".pyfrm"))
    subprocess.check_call([sys.executable, "-m", "pyfr", "import", mesh, native])
    init_mpi()
    return get_solver(get_backend("openmp", case), NativeReader(native).mesh, None, case)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", type=Path)
    parser.add_argument("boundaries", nargs="+")
    parser.add_argument("--order", type=int, default=3)
    for name in ("mach", "reynolds", "to"):
        parser.add_argument(f"--{name}", type=float, required=True)
    parser.add_argument("--from", dest="start", type=float, required=True)
    options = parser.parse_intermixed_args()

    boundaries = dict(item.split("=") for item in options.boundaries)
    case = case_for(boundaries, options.order, 1 / options.reynolds, 1 / (1.4 * options.mach**2))
    solver = solver_for(with_periodic_names(options.mesh, boundaries), case)
    solver.advance_to(options.start)
    evaluations, start = solver._stepper_nfevals, time.process_time()
    solver.advance_to(options.to)
    print(f"{time.process_time() - start:.4f} {solver._stepper_nfevals - evaluations}")


if __name__ == "__main__":
    main()
