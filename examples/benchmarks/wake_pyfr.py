"""PyFR's forces on the square cylinder in 3D, from a given state. wake.py starts it in PyFR's own environment."""

import argparse
from pathlib import Path

from race_pyfr import imported
from solutions import Solution

BOUNDARIES = ["cylinder=wall", "inlet=farfield", "outlet=farfield", "sides=slip", "front=left", "back=right"]
FORCES = "[soln-plugin-fluidforce-cylinder]\nnsteps = 50\nquad-deg = 12\nfile = wake_forces.csv\nheader = true\n"


def main() -> None:
    from pyfr.backends import get_backend
    from pyfr.inifile import Inifile
    from pyfr.mpiutil import init_mpi
    from pyfr.readers.native import NativeReader
    from pyfr.solvers import get_solver

    parser = argparse.ArgumentParser(description=__doc__)
    for name, kind in (("mesh", Path), ("start", Path), ("order", int), ("end", float)):
        parser.add_argument(name, type=kind)
    options = parser.parse_args()
    text, stream = (
        imported(options.mesh, BOUNDARIES) + FORCES,
        f"rho = 1\nu = 1\nv = 0\nw = 0\np = {1 / (1.4 * 0.1**2)}",
    )
    case = Inifile(text.format(viscosity=1 / 200, order=options.order, stream=stream))
    case.set("solver-interfaces", "riemann-solver", "hllc")
    init_mpi()
    solver = get_solver(get_backend("openmp", case), NativeReader("race.pyfrm").mesh, None, case)
    # PyFR's arrays are (point, field, element).
    points = solver.system.ele_ploc_upts[0].transpose(1, 2, 0).astype(float)
    state = Solution.load(options.start).sample(points).transpose(2, 0, 1)
    for register in solver.system.ele_banks[0]:
        register.set(state)
    solver.advance_to(options.end)


if __name__ == "__main__":
    main()
