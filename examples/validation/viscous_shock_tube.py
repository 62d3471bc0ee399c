"""The density on the floor of the viscous shock tube at t = 1."""

import numpy as np
from common import example, finished, parser

from escodegen.output import plots
from escodegen.sbp import lobatto

# x and density, from Table 1 of Zhou, Xu and Liu (arXiv:1705.09062), as MatthewBonanni/mallard quotes it.
REFERENCE = np.array(
    [
        *[(0.3030, 39.8418), (0.4490, 37.0662), (0.5230, 52.6465), (0.5730, 42.4400), (0.5930, 40.5506)],
        *[(0.6123, 47.3367), (0.6370, 39.3203), (0.6577, 36.9558), (0.6830, 49.6513), (0.7070, 77.9810)],
        *[(0.7317, 108.3916), (0.7543, 92.5760), (0.7790, 64.5319), (0.7957, 59.4386), (0.8183, 95.3607)],
        *[(0.8617, 117.6452), (0.9437, 96.4287), (0.9670, 98.2689), (0.9883, 81.8465), (0.9943, 82.7077)],
    ]
).T


def main() -> None:
    options = parser(__doc__, "viscous_shock_tube").parse_args()
    simulation = finished(example("viscous_shock_tube"), options.set, options.results)
    x, y = simulation.coordinates[..., 0]
    floor = np.flatnonzero(y[:, 0] < 1e-9)
    floor = floor[np.argsort(x[floor, 0])]
    fine = lobatto(x.shape[1] - 1).interpolation(np.linspace(-1, 1, 41)).T
    x, density = (np.ravel(values[floor] @ fine) for values in (x, simulation.state[0, ..., 0]))
    error = np.interp(REFERENCE[0], x, density) - REFERENCE[1]
    print(f"The root-mean-square error at the reference's 20 points is {np.sqrt(np.mean(error**2)):.2f}")
    curves = {"escodegen": (x, density), "reference, joined by lines": (REFERENCE[0], REFERENCE[1])}
    (options.results / "floor.png").write_bytes(plots.line_panels({"density on the floor": curves}, "x"))


if __name__ == "__main__":
    main()
