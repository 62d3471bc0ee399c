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


def imported(mesh: Path, boundaries: list[str]) -> str:
    """Write race.pyfrm, and give `CASE` with those boundaries."""
    data, case = mesh.read_bytes(), CASE
    text = (lzma.decompress(data) if mesh.suffix == ".xz" else data).decode()
    for name, kind in (item.split("=") for item in boundaries):
        if kind in ("left", "right"):
            text = text.replace(f'"{name}"', f'"periodic_0_{kind[0]}"')
        else:
            case += f"[soln-bcs-{name.lower()}]\ntype = {CONDITIONS[kind]}\n"
    Path("race.msh").write_text(re.sub(r"\$Periodic.*\$EndPeriodic\n", "", text, flags=re.S))
    subprocess.check_call([sys.executable, "-m", "pyfr", "import", "race.msh", "race.pyfrm"])
    return case


def main() -> None:
    from pyfr.backends import get_backend
    from pyfr.inifile import Inifile
    from pyfr.mpiutil import init_mpi
    from pyfr.readers.native import NativeReader
    from pyfr.solvers import get_solver

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", type=Path)
    parser.add_argument("boundaries", nargs="+")
    parser.add_argument("--order", type=int, default=3)
    for name in ("mach", "reynolds", "to"):
        parser.add_argument(f"--{name}", type=float, required=True)
    parser.add_argument("--from", dest="start", type=float, required=True)
    options = parser.parse_intermixed_args()

    case = imported(options.mesh, options.boundaries)
    init_mpi()
    stream = f"rho = 1\nu = 1\nv = 0\nw = 0\np = {1 / (1.4 * options.mach**2)}"
    settings = Inifile(case.format(viscosity=1 / options.reynolds, order=options.order, stream=stream))
    solver = get_solver(get_backend("openmp", settings), NativeReader("race.pyfrm").mesh, None, settings)
    solver.advance_to(options.start)
    evaluations, start = solver._stepper_nfevals, time.process_time()
    solver.advance_to(options.to)
    print(f"{time.process_time() - start:.4f} {solver._stepper_nfevals - evaluations}")


if __name__ == "__main__":
    main()
