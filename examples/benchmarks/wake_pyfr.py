"""PyFR's forces on the square cylinder in 3D, from a given state. wake.py starts it in PyFR's own environment."""

import argparse
from pathlib import Path

from courses import courses
from race_pyfr import case_for, solver_for, with_periodic_names
from solutions import Solution

SQUARE = courses(None)["Grid 1"]
"""The same flow and boundaries, on another mesh."""
FORCES = "[soln-plugin-fluidforce-cylinder]\nnsteps = 50\nquad-deg = 12\nfile = wake_forces.csv\nheader = true\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, kind in (("mesh", Path), ("start", Path), ("order", int), ("end", float)):
        parser.add_argument(name, type=kind)
    options = parser.parse_args()
    case = case_for(SQUARE.boundaries, options.order, 1 / SQUARE.reynolds, 1 / (1.4 * SQUARE.mach**2), FORCES)
    case.set("solver-interfaces", "riemann-solver", "hllc")
    solver = solver_for(with_periodic_names(options.mesh, SQUARE.boundaries), case)
    # PyFR's arrays are (point, field, element).
    points = solver.system.ele_ploc_upts[0].transpose(1, 2, 0).astype(float)
    state = Solution.load(options.start).sample(points).transpose(2, 0, 1)
    for register in solver.system.ele_banks[0]:
        register.set(state)
    solver.advance_to(options.end)


if __name__ == "__main__":
    main()
