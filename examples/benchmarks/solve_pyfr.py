"""PyFR's solution of one of accuracy.py's flows, which starts this in PyFR's own environment.

Its set-up can take minutes. So it then solves the flow once for each line of input, and prints the CPU seconds.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np
from race_pyfr import case_for, solver_for
from solutions import Solution


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("flow", type=json.loads)
    parser.add_argument("order", type=int)
    flow, order = vars(parser.parse_args()).values()
    case = case_for(flow["boundaries"], order, flow["viscosity"], flow["pressure"])
    case.set("solver", "system", "navier-stokes" if flow["viscosity"] else "euler")
    case.set("solver-interfaces", "riemann-solver", "hllc")
    for name, value in flow["initial"].items():
        case.set("soln-ics", name, value)
    solver = solver_for(Path("accuracy.msh"), case)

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
