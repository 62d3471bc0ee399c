"""Agreement with the published results of other solvers."""

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.sbp import lobatto, tensor
from escodegen.studies.workload import taylor_green
from tests.cases import extra, long, merged, primitive, rows
from tests.conftest import ROOT

# The L2 and the largest change of each conserved variable, from the tests of Trixi.jl at 37ff4ac (MIT licence).
TRIXI_PULSE = (
    [0.057196526814004715, 0.057196526814004715, 0.05719652681400473, 0.057196526814004736, 0.08579479022100575],
    [0.27415246703018203, 0.2741524670301829, 0.2741524670301827, 0.27415246703018226, 0.41122870054527816],
)
TRIXI_BLAST = (
    [0.061751715597716854, 0.05018223615408711, 0.05018989446443463, 0.225871559730513],
    [0.29347582879608825, 0.31081249232844693, 0.3107380389947736, 1.0540358049885143],
)
# Ghia, Ghia and Shin (J. Comput. Phys. 48, 1982) at Re 100, as barbagroup/PetIBM keeps them: u on x = ½, v on y = ½.
GHIA_Y = [
    *[0.0547, 0.0625, 0.0703, 0.1016, 0.1719, 0.2813, 0.4531, 0.5],
    *[0.6172, 0.7344, 0.8516, 0.9531, 0.9609, 0.9688, 0.9766],
]
GHIA_U = [
    *[-0.03717, -0.04192, -0.04775, -0.06434, -0.1015, -0.15662, -0.2109, -0.20581],
    *[-0.13641, 0.00332, 0.23151, 0.68717, 0.73722, 0.78871, 0.84123],
]
GHIA_X = [
    *[0.0625, 0.0703, 0.0781, 0.0938, 0.1563, 0.2266, 0.2344, 0.5],
    *[0.8047, 0.8594, 0.9063, 0.9453, 0.9531, 0.9609, 0.9688],
]
GHIA_V = [
    *[0.09233, 0.10091, 0.1089, 0.12317, 0.16077, 0.17507, 0.17527, 0.05454],
    *[-0.24533, -0.22445, -0.16914, -0.10313, -0.08864, -0.07391, -0.05906],
]


@long
def test_fluxos_taylor_green_vortex():
    """The volume means at t = 1 of FLUXO at c7e0cc9, which has the same scheme without the interface penalty."""
    simulation = Simulation(merged(taylor_green(3, nodes=16**3), scheme={"interface_penalty": 0}))
    for _ in range(100):
        simulation.step(0.01)
    row, volume = simulation.monitor(), (2 * np.pi) ** 3
    assert abs(row["kinetic_energy"] / volume - 0.1244043346700658) < 1e-8
    assert row["enstrophy"] / volume == pytest.approx(0.4216631787157960, rel=1e-5)


def pulse(x):
    density = 1 + np.exp(-(x**2).sum(axis=0)) / 2
    return np.array([density, density, density, density, 2.5 + 1.5 * density])


def blast(x):
    radius = np.hypot(*x)
    is_inside, angle = radius <= 0.5, np.arctan2(x[1], x[0])
    density, speed, pressure = (np.where(is_inside, a, b) for a, b in ((1.1691, 1), (0.1882, 0), (1.245, 1)))
    momentum = density * speed * np.array([np.cos(angle), np.sin(angle)])
    return np.array([density, *momentum, pressure / 0.4 + density * speed**2 / 2])


@pytest.mark.parametrize(
    ("expected", "initial", "cells", "cfl"), [(TRIXI_PULSE, pulse, [8] * 3, 1.1), (TRIXI_BLAST, blast, [32] * 2, 1.0)]
)
def test_trixis_regression_values(expected, initial, cells, cfl):
    (l2, largest), dimension = expected, len(cells)
    box = {"lower": [-2] * dimension, "upper": [2] * dimension, "cells": cells, "periodic": list("xyz"[:dimension])}
    scheme = {"flux": "ranocha", "dissipation": "none"}
    simulation = Simulation({"mesh": {"box": box}, "freestream": {"density": 1}, "scheme": scheme, "time": {"end": 1}})
    simulation.state = initial(simulation.coordinates)
    while simulation.time < 0.4:
        _, velocity, temperature = primitive(simulation.state)
        speeds = (np.abs(velocity) + np.sqrt(1.4 * temperature)).reshape(dimension, np.prod(cells), -1)
        simulation.step(min(cfl / cells[0] / speeds.max(axis=2).sum(axis=0).max(), 0.4 - simulation.time))

    fine = lobatto(6)
    state = tensor.along_each(lobatto(3).interpolation(fine.nodes), simulation.state, dimension)
    points = tensor.along_each(lobatto(3).interpolation(fine.nodes), simulation.coordinates, dimension)
    errors = (state - initial(points)).reshape(dimension + 2, np.prod(cells), -1)
    means = (errors**2 @ fine.product_weights(dimension)).mean(axis=1) / 2**dimension
    assert np.abs(np.sqrt(means) - l2).max() < 1e-10
    assert np.abs(np.abs(errors).max(axis=(1, 2)) - largest).max() < 1e-10


@extra
def test_the_cavity_example_matches_ghias_centre_lines():
    probes = [[0.5, y] for y in [0, *GHIA_Y, 1]] + [[x, 0.5] for x in [0, *GHIA_X, 1]]
    Simulation(ROOT / "examples/cavity.toml", overrides=[f"output.probes={probes}", "time.end=15"]).run()
    found = rows("cavity.out", "probes.csv")
    u, v = (found[name][-len(probes) :].reshape(2, -1) for name in ("velocity_x", "velocity_y"))
    assert np.abs(u[0] - [0, *GHIA_U, 1]).max() < 0.015
    assert np.abs(v[1] - [0, *GHIA_V, 0]).max() < 0.015
