"""Agreement with the results in ../shared/reference."""

import re

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.sbp import lobatto, tensor
from escodegen.studies.workload import taylor_green
from tests.cases import advance, long, merged, primitive


def test_fluxos_taylor_green_vortex(shared):
    table = np.genfromtxt(shared / "reference/fluxo_tgv_e4_n3_es.csv", delimiter=",", names=True)
    (expected,) = table[np.isclose(table["t"], 1)]
    simulation = Simulation(merged(taylor_green(3, nodes=16**3), scheme={"interface_penalty": 0}))
    for _ in range(100):
        simulation.step(0.01)
    row, volume = simulation.monitor(), (2 * np.pi) ** 3
    assert abs(row["kinetic_energy"] / volume - expected["kinetic_energy"]) < 1e-8
    assert row["enstrophy"] / volume == pytest.approx(expected["enstrophy_br1"], rel=1e-5)


def pulse(x):
    density = 1 + np.exp(-(x**2).sum(axis=0)) / 2
    return np.array([density, density, density, density, 2.5 + 1.5 * density])


def blast(x):
    radius = np.hypot(*x)
    is_inside, angle = radius <= 0.5, np.arctan2(x[1], x[0])
    density, speed, pressure = (np.where(is_inside, a, b) for a, b in ((1.1691, 1), (0.1882, 0), (1.245, 1)))
    momentum = density * speed * np.array([np.cos(angle), np.sin(angle)])
    return np.array([density, *momentum, pressure / 0.4 + density * speed**2 / 2])


@pytest.mark.parametrize(("number", "initial", "cells", "cfl"), [(0, pulse, [8] * 3, 1.1), (1, blast, [32] * 2, 1.0)])
def test_trixis_regression_values(shared, number, initial, cells, cfl):
    text = (shared / "reference/README.md").read_text(encoding="utf-8")
    l2, largest = (
        np.array(re.findall(rf"^ +{norm} +(.*)", text, re.M)[number].split(), float) for norm in ("L2", "Linf")
    )
    dimension = len(cells)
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


@long
def test_the_cavity_example_matches_ghias_centre_lines(shared):
    from escodegen.simulation.measuring import Measurement
    from tests.conftest import ROOT

    table = np.loadtxt(shared / "reference/ghia_1982_cavity.dat")
    probes = [[0.5, y] for y in table[:, 0].tolist()] + [[x, 0.5] for x in table[:, 6].tolist()]
    simulation = Simulation(ROOT / "examples/cavity.toml", overrides=[f"output.probes={probes}"])
    advance(simulation, 15.0)
    rows = Measurement(simulation._setup, simulation._stepper).probes()
    assert np.abs([row["velocity_x"] for row in rows[: len(table)]] - table[:, 1]).max() < 0.015
    assert np.abs([row["velocity_y"] for row in rows[len(table) :]] - table[:, 7]).max() < 0.015
