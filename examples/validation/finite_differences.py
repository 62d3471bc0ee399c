"""The global order of the finite-difference operators: a density wave crosses 2 × 2 curved blocks once."""

import numpy as np
from common import finished, parser, print_table, with_rates

POINTS = (17, 33, 65)
BEND = "0.03*sin(2*pi*x + 0.3)*sin(2*pi*y + 0.7)"
BOX = {"lower": [0, 0], "upper": [1, 1], "cells": [2, 2], "periodic": ["x", "y"], "map": [f"x + {BEND}", f"y - {BEND}"]}
WAVE = {"density": "1 + 0.2*sin(2*pi*(x + y))", "velocity": [0.7, 0.3], "pressure": 1}


def main() -> None:
    options, rows = parser(__doc__, "finite_differences").parse_args(), []
    for order in (2, 4, 6):
        errors = []
        for points in POINTS:
            scheme = {"operator": "fd", "order": order, "points": points}
            case = {"mesh": {"box": BOX}, "scheme": scheme, "initial": WAVE, "time": {"end": 1}}
            run = finished(case, options.set, options.results / f"order{order}-{points}")
            exact = 1 + 0.2 * np.sin(2 * np.pi * run.coordinates.sum(axis=0))
            errors.append(np.sqrt((run.weights * (run.state[0] - exact) ** 2).sum()))
        rows.append([order, *with_rates(errors)])
    print_table("L2 error in density (rate)", ["Interior order", *(f"{points} points" for points in POINTS)], rows)


if __name__ == "__main__":
    main()
