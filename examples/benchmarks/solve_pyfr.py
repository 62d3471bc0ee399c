"""PyFR's solution of one of accuracy.py's flows, which starts this in PyFR's own environment.

Its set-up can take minutes. So it then solves the flow once for each line of input, and prints the CPU seconds.
"""

import argparse
import json
import subprocess
import sys
import time

import numpy as np
from race_pyfr import CASE, CONDITIONS
from solutions import Solution


def main() -> None:
    from pyfr.backends import get_backend
    from pyfr.inifile import Inifile
    from pyfr.mpiutil import init_mpi
    from pyfr.readers.native import NativeReader
    from pyfr.solvers import get_solver

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flow", type=json.loads)
    parser.add_argument("order", type=int)
    flow, order = vars(parser.parse_args()).values()
    subprocess.check_call([sys.executable, "-m", "pyfr", "import", "accuracy.msh", "accuracy.pyfrm"])
    text = CASE + "".join(
        f"[soln-bcs-{name}]\ntype = {CONDITIONS[kind]}\n" for name, kind in flow["boundaries"].items()
    )
    stream = f"rho = 1\nu = 1\nv = 0\nw = 0\np = {flow['pressure']}"
    case = Inifile(text.format(viscosity=flow["viscosity"], order=order, stream=stream))
    case.set("solver", "system", "navier-stokes" if flow["viscosity"] else "euler")
    case.set("solver-interfaces", "riemann-solver", "hllc")
    for name, value in flow["initial"].items():
        case.set("soln-ics", name, value)
    init_mpi()
    solver = get_solver(get_backend("openmp", case), NativeReader("accuracy.pyfrm").mesh, None, case)

    def by_element(values: np.ndarray) -> np.ndarray:
        """From PyFR's (point, field, element)."""
        return values.transpose(1, 2, 0).reshape(*values.shape[1:], *[order + 1] * (len(flow["initial"]) - 2))

    coordinates = by_element(solver.system.ele_ploc_upts[0])
    first = solver.soln[0].copy()
    if flow["start"]:
        state = Solution.load(flow["start"]).sample(coordinates)
        first = state.reshape(*state.shape[:2], -1).transpose(2, 0, 1)
    print("seconds: 0", flush=True)
    for _ in sys.stdin:
        for register in solver.system.ele_banks[0]:
            register.set(first)
        end = solver.tcurr + flow["end"]
        solver.advance_to(solver.tcurr + flow["end"] / 50)
        start = time.process_time()
        solver.advance_to(end)
        seconds = (time.process_time() - start) * 50 / 49
        np.savez("pyfr.npz", np.polynomial.legendre.leggauss(order + 1)[0], coordinates, by_element(solver.soln[0]))
        print(f"seconds: {seconds}", flush=True)


if __name__ == "__main__":
    main()
