from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from escodegen import InputError, Simulation
from escodegen.compiler import Model, Request, Schedule
from escodegen.compiler.counting import operations
from escodegen.output import vtu
from escodegen.sbp import lobatto
from escodegen.sbp.finite_difference import finite_difference
from tests.cases import box_case, channel, differences, extra, last_state, long, merged, roughened, save, shuffled_case


@pytest.mark.parametrize(
    ("order", "first_weights"),
    [(2, [1 / 2]), (4, [17 / 48, 59 / 48, 43 / 48, 49 / 48]), (6, [13649 / 43200, 12013 / 8640, 2711 / 4320])],
)
def test_derived_differences_are_sbp_and_have_strands_norm(order, first_weights):
    operator = finite_difference(order, 21)
    x, q = operator.nodes, operator.stiffness
    np.testing.assert_allclose(q + q.T, np.diag([-1, *[0] * 19, 1]), atol=1e-15)
    np.testing.assert_allclose(10 * operator.weights[: len(first_weights)], first_weights, rtol=1e-14)
    for power in range(1, order + 1):
        rows = slice(None) if power <= order // 2 else slice(6, -6)
        np.testing.assert_allclose((operator.derivative @ x**power)[rows], power * x[rows] ** (power - 1), atol=1e-13)


def test_the_work_for_each_node_does_not_grow_with_the_block():
    def flops(points):
        request = Request("residual", Model(2, 4, viscosity=None, family=("fd", points)), Schedule())
        return operations(request, defaultdict(lambda: 1.0)) / points**2

    assert flops(64) < flops(16)


def table(operator):
    """On [2, 5], which the program must scale."""
    nodes, weights = 3.5 + 1.5 * operator.nodes, 1.5 * operator.weights
    return {"nodes": nodes.tolist(), "P": weights.tolist(), "Q": operator.stiffness.tolist()}


@extra
def test_a_given_operator_is_the_built_in_one_with_the_same_entries():
    ours, given = (
        roughened(shuffled_case([3, 2], "x", scheme=scheme)).residual()
        for scheme in (differences(2), {"operator": table(finite_difference(2, 4))})
    )
    assert np.abs(ours - given).max() < 1e-12 * np.abs(ours).max()


SIMPSON = table(lobatto(2))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"Q": (np.array(SIMPSON["Q"]) + 1e-6 * np.eye(3, k=1)).tolist()}, r"Q \+ Qᵀ is not .* entry \[0, 1\]"),
        ({"P": [0.5, -2, 0.5]}, "P is not positive: entry 1"),
        ({"P": [1, 1, 1]}, "Q x is not the diagonal of P"),
        ({"P": [[0.5, 0.1, 0], [0.1, 2, 0], [0, 0, 0.5]]}, "must be diagonal"),
        ({"P": [0.5, 2]}, "P"),
        ({"nodes": [2, 5, 3.5]}, "do not increase"),
    ],
)
def test_an_operator_that_is_not_sbp_is_refused_with_the_reason(nothing_compiles, change, reason):
    with pytest.raises(InputError, match=f"scheme.operator.*{reason}"):
        Simulation(box_case([2, 2], "xy", scheme={"operator": {**SIMPSON, **change}}))


@pytest.mark.parametrize(
    ("scheme", "reason"),
    [
        ({"operator": "fd", "order": 3}, "2, 4 or 6"),
        ({"operator": "fd", "order": 6, "points": 11}, "scheme.points"),
        ({"points": 12}, "no effect"),
        ({"operator": "fd", "shock_capturing": True}, "polynomial elements"),
    ],
)
def test_bad_operator_options_are_refused(nothing_compiles, scheme, reason):
    with pytest.raises(InputError, match=reason):
        Simulation(box_case([2, 2], "xy", scheme=scheme))


@long
def test_a_run_on_blocks_is_written_reported_resumed_and_restarted(command):
    case = channel(scheme=differences(4), initial={"density": "1 + 0.1*sin(2*pi*x)"}, time={"end": 0.02})
    assert command("run", save(case))[0] == 0
    assert command("run", "case.toml", "--resume", "--set", "time.end=0.04")[0] == 0
    assert command("report", "case.out")[0] == 0
    written = vtu.read(vtu.last_fields(Path("case.out")))
    np.testing.assert_allclose(written["density"].ravel(), last_state("case.out")[0].ravel(), rtol=1e-6)

    start = merged(channel(), initial=case["initial"])
    restarted = Simulation(start, restart="case.out/checkpoints/step_000000000.h5")
    assert np.abs(restarted.state - Simulation(start).state).max() < 1e-3
