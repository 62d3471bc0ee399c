"""Formulas, names and sizes that the shipped examples do not have."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from sympy import atan, log

from escodegen import Simulation
from escodegen.custom import DividedDifference, LogMean, Parameter, System
from escodegen.sbp import lobatto
from tests.cases import box_case, extra, long, save

LINE = {"mesh": {"box": {"lower": 0, "upper": 1, "cells": 4, "periodic": ["x"]}}, "time": {"end": 1}}
ADVECTION = {
    "dimension": 1,
    "fields": ["u"],
    "flux": lambda q, n: [q[0] * n[0]],
    "entropy": lambda q: q[0] ** 2 / 2,
    "entropy_flux": lambda q, n: q[0] ** 2 / 2 * n[0],
    "wave_speed": lambda q, n: 20,
}


def scalar_law(flux, potential, start, **parameters):
    laws = {
        "flux": lambda q, n: [flux(q[0]) * n[0]],
        "two_point_flux": lambda left, right, n: [DividedDifference(potential, left[0], right[0]) * n[0]],
        "entropy_flux": lambda q, n: (q[0] * flux(q[0]) - potential(q[0])) * n[0],
    }
    system = System("scalar", **ADVECTION | laws, parameters=parameters)
    return Simulation({**LINE, "initial": {"u": start}, "scheme": {"dissipation": "none"}}, physics=system)


@long
def test_a_divided_difference_trusts_no_rise_that_has_no_digits():
    laws = (lambda s: s**2 / (s**2 + (1 - s) ** 2), lambda s: s / 2 + log(2 * s**2 - 2 * s + 1) / 4)
    assert np.abs(scalar_law(*laws, "1e-20*(2 + sin(2*pi*x))").residual()).max() < 1e-14


@long
def test_a_divided_difference_does_not_depend_on_the_origin():
    origin = Parameter("T0")
    laws = (
        lambda u: atan(20 * (u - origin)),
        lambda u: (u - origin) * atan(20 * (u - origin)) - log(1 + 400 * (u - origin) ** 2) / 40,
    )
    near, far = (scalar_law(*laws, "T0 + 0.3*sin(2*pi*x + 0.4) + 0.1*cos(4*pi*x)", T0=value) for value in (0.0, 273.15))
    np.testing.assert_allclose(far.residual(), near.residual(), atol=1e-8)
    assert abs(far.monitor()["entropy_rate"]) < 1e-10


@long
def test_a_logarithmic_mean_of_parameters_alone():
    mean = LogMean(Parameter("a", positive=True), Parameter("b", positive=True))
    system = System("diffusion", **ADVECTION, diffusion=lambda q: [[mean]], parameters={"a": 1, "b": 2})
    monitor = Simulation({**LINE, "initial": {"u": "sin(2*pi*x)"}}, physics=system).monitor()
    assert monitor["viscous_dissipation"] == pytest.approx(2 * np.pi**2 / np.log(2), rel=1e-3)


def dense(order):
    rule = lobatto(order)
    stiffness = rule.weights[:, None] * rule.derivative
    stiffness = (stiffness - stiffness.T) / 2
    stiffness[0, 0], stiffness[-1, -1] = -0.5, 0.5
    return {"operator": {"nodes": rule.nodes.tolist(), "P": rule.weights.tolist(), "Q": stiffness.tolist()}}


@extra
def test_the_gpu_schedule_finds_every_node_of_a_large_element():
    case = box_case(
        [1, 1, 1], "xyz", scheme=dense(17), initial={"velocity": [0, "0.1*sin(2*pi*x)", 0]}, time={"cfl": 1}
    )
    simulation = Simulation(case, schedule="gpu")
    exact = -0.02 * (2 * np.pi) ** 2 * 0.1 * np.sin(2 * np.pi * simulation.coordinates[0])
    assert np.abs(simulation.residual()[2] - exact).max() < 1e-6


@extra
def test_more_constants_than_opencl_promises_are_warned_of(command):
    status, _, errors = command(
        "generate", save(box_case([2, 2], "xy", scheme=dense(63))), "--target=gpu", "--output=k"
    )
    assert status == 0
    assert re.search("residual.cl has 6.,... bytes of constants", errors)


@long
def test_every_kernel_fits_a_given_group_and_has_no_later_attribute(command):
    assert command("generate", "--order=2", "--dim=2", "--target=gpu", "--group-size=32", "--output=k")[0] == 0
    kernels = json.loads(Path("k/manifest.json").read_text())["kernels"]
    assert max(np.prod(kernel["local_size"]) for kernel in kernels) <= 32
    text = "".join(path.read_text() for path in Path("k").glob("*.cl"))
    assert set(re.findall(r"__attribute__ ?\(\((\w+)", text)) == {"reqd_work_group_size"}


@long
def test_parameters_that_differ_only_in_case_have_their_own_names_in_the_header(command):
    Path("two.py").write_text(
        """from escodegen.custom import Magnitude, Parameter, System

speed = Parameter("c") + 2 * Parameter("C")
ADVECTION = System(
    "advection", dimension=2, fields=["u"], parameters={"c": 1.0, "C": 2.0}, entropy=lambda q: q[0] ** 2 / 2,
    flux=lambda q, n: [q[0] * speed * n[0]], entropy_flux=lambda q, n: q[0] ** 2 / 2 * speed * n[0],
    wave_speed=lambda q, n: Magnitude(speed),
)
"""
    )
    assert command("generate", "--physics=two.py", "--order=1", "--output=k")[0] == 0
    subprocess.run(["cc", "-fsyntax-only", "k/kernels.h"], check=True)
    assert {"ESCODEGEN_RESIDUAL_ARGUMENT_c,", "ESCODEGEN_RESIDUAL_ARGUMENT_C,"} <= set(
        Path("k/kernels.h").read_text().split()
    )
