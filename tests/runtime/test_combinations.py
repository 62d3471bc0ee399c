"""Every pair of: the equations, the schedule, the dimension and the way of stepping."""

import itertools

import numpy as np
import pytest

from escodegen import Simulation
from escodegen.custom import Magnitude, System, dot
from escodegen.studies.balance import imbalance
from tests.cases import extra, long

TABLE = [
    ("gas", "cpu", 2, "global"),
    ("gas", "gpu", 3, "local"),
    ("gas", "gpu", 2, "steady"),
    ("scalar", "gpu", 3, "global"),
    ("scalar", "cpu", 2, "local"),
    ("scalar", "cpu", 3, "steady"),
    ("many", "cpu", 3, "global"),
    ("many", "gpu", 2, "local"),
    ("many", "gpu", 2, "steady"),
]
FIELDS = {"scalar": ["u"], "many": ["u", *(f"a{number}" for number in range(6))]}


def transport(fields, dimension):
    return System(
        "transport",
        dimension=dimension,
        fields=fields,
        flux=lambda q, n: [part**2 / 2 * n[0] for part in q],
        two_point_flux=lambda a, b, n: [(x**2 + x * y + y**2) / 6 * n[0] for x, y in zip(a, b, strict=True)],
        entropy=lambda q: dot(q, q) / 2,
        entropy_flux=lambda q, n: sum(part**3 for part in q) / 3 * n[0],
        wave_speed=lambda q, n: sum(map(Magnitude, q)) * Magnitude(n[0]),
    )


def test_the_table_has_every_pair():
    for first, second in itertools.combinations(zip(*TABLE, strict=True), 2):
        assert set(zip(first, second, strict=True)) == set(itertools.product(first, second))


@long
@pytest.mark.parametrize(
    ("equations", "schedule", "dimension", "stepping"),
    [pytest.param(*row, marks=[extra] * (row[1:3] != ("cpu", 2))) for row in TABLE],
)
def test_a_stream_carries_a_disturbance_away(equations, schedule, dimension, stepping):
    box = {"lower": [0] * dimension, "upper": [1] * dimension, "cells": [8, 1, 1][:dimension]}
    box |= {"periodic": list("yz"[: dimension - 1]), "map": ["(exp(3*x) - 1)/19", "4*y", "4*z"][:dimension]}
    if stepping == "local":
        box |= {"cells": [64, 4, 1][:dimension], "map": ["(exp(4*x) - 1)/54", *box["map"][1:]]}
    time = {"steady": True} if stepping == "steady" else {"end": 6, "stepping": stepping}
    case, physics = {"mesh": {"box": box}, "scheme": {"order": 2}, "time": time}, None
    if equations == "gas":
        case |= {"freestream": {"velocity": [2, 0, 0][:dimension]}, "initial": {"density": "1 + 0.1*sin(3*x)^4"}}
        case["boundary"] = {name: {"type": "farfield"} for name in ("xmin", "xmax")}
    else:
        physics, stream = transport(FIELDS[equations], dimension), dict.fromkeys(FIELDS[equations], 1)
        case["initial"] = {**stream, "u": "1 + 0.1*sin(3*x)^4"}
        case["boundary"] = {"xmin": {"type": "given", **stream}, "xmax": {"type": "outflow"}}
    simulation = Simulation(case, physics=physics, schedule=schedule)
    simulation.step()
    assert imbalance(simulation.monitor()) < 1e-9
    assert (len(simulation._solver.levels) > 1) == (stepping == "local")
    if stepping == "local":
        shared = Simulation({**case, "time": {"end": 1}}, physics=physics, schedule=schedule)
        for run in (simulation, shared):
            run.advance(0.02)
        assert np.abs(simulation.state - shared.state).max() < 1e-4
    else:
        simulation.run()
        assert np.abs(simulation.state[0] - 1).max() < 1e-5
