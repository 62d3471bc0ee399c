"""`scheme.volume = "adaptive"`: calm elements take the plain derivative, and nothing is lost by it."""

import numpy as np
import pytest
import sympy

from escodegen import Simulation
from escodegen.errors import InputError
from escodegen.physics import plain_derivative
from escodegen.proving import plain_identities
from escodegen.proving.gas_identities import is_proved
from escodegen.studies.balance import imbalance, rough_state
from tests.cases import box_case, entropy_terms, extra, graded_case, long, merged, rates, shuffled_case

ADAPTIVE = {"volume": "adaptive"}


def from_uniform_to_rough(shape):
    """Each element has noise of its own size about one moving state. Also gives those sizes."""
    rough, count = rough_state(shape), shape[1]
    mean = rough.mean(axis=tuple(range(1, rough.ndim)), keepdims=True)
    mean[1] += 0.3
    sizes = np.random.default_rng(0).permutation(np.r_[0, 1e-9, 1e-6, np.geomspace(3e-3, 0.5, count - 3)])
    return mean + sizes.reshape(-1, *[1] * (rough.ndim - 2)) * (rough - mean), sizes


@long
@pytest.mark.parametrize(
    ("case", "schedule"),
    [
        (lambda: shuffled_case([4, 5]), "cpu"),
        pytest.param(lambda: shuffled_case([4, 5]), "gpu", marks=extra),
        pytest.param(lambda: graded_case([3, 3, 2], gas={"viscosity": 0}, scheme={"order": 2}), "cpu", marks=extra),
    ],
)
def test_each_element_gains_just_the_fields_and_the_entropy_that_flux_differencing_gives_it(case, schedule):
    usual, adaptive = (Simulation(merged(case(), scheme=scheme), schedule=schedule) for scheme in ({}, ADAPTIVE))
    state, sizes = from_uniform_to_rough(usual.state.shape)
    usual.state = adaptive.state = state
    change = (usual.weights * (adaptive.residual() - usual.residual())).reshape(len(state), len(sizes), -1)
    entropy = (entropy_terms(adaptive) - entropy_terms(usual)).reshape(len(sizes), -1)
    assert np.abs(change.sum(axis=-1)).max() < 1e-14
    assert np.abs(entropy.sum(axis=-1)).max() < 1e-13
    assert imbalance(adaptive.monitor()) < 1e-12
    largest = np.abs(change).max(axis=(0, 2))
    assert largest[sizes == 0].max() < 1e-14
    assert largest[(sizes > 1e-3) & (sizes < 0.02)].min() > 1e-8
    assert largest[sizes > 0.2].max() < 1e-14


@long
def test_no_element_depends_on_which_others_share_its_block():
    simulation = Simulation(shuffled_case([4, 5], scheme=ADAPTIVE))
    state, sizes = from_uniform_to_rough(simulation.state.shape)
    mean, found = state[:, [np.argmin(sizes)]], []
    for factor in (1, 0.005):
        # Each inner node is its element's alone. All others stay, and so the faces' terms do.
        changed = mean + 0.005 * (state - mean)
        changed[:, 1::2, 1:-1, 1:-1] = (mean + factor * (state - mean))[:, 1::2, 1:-1, 1:-1]
        simulation.state = changed
        found.append(simulation.residual()[:, ::2, 1:-1, 1:-1])
    np.testing.assert_array_equal(*found)


@long
def test_on_a_smooth_flow_it_differs_from_flux_differencing_at_the_schemes_order():
    wave = {"density": "1 + 0.02*sin(2*pi*(x + y))", "velocity": ["0.5 + 0.02*cos(2*pi*y)", 0.2], "pressure": 1}
    differences = []
    for count in (8, 16):
        case = box_case([count] * 2, "xy", 0.03, initial=wave)
        usual, adaptive = (Simulation(merged(case, scheme=scheme)).residual() for scheme in ({}, ADAPTIVE))
        differences.append(np.sqrt(np.mean((adaptive - usual) ** 2)))
    assert 2.7 < rates(differences)[0] < 3.5


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"scheme": {"operator": "fd"}}, "scheme.volume.*needs polynomial elements"),
        ({"scheme": {"volume": "plain"}}, "scheme.volume.*plain"),
        ({"time": {"steady": True}}, 'time.steady.*scheme.volume = "adaptive"'),
    ],
)
def test_what_it_cannot_serve_is_refused(tables, words, nothing_compiles):
    case = merged(box_case([2, 2], "xy", scheme=ADAPTIVE), **tables)
    with pytest.raises(InputError, match=words):
        Simulation(case | {"time": tables.get("time", case["time"])})


@pytest.mark.parametrize("name", ["spread", "correction", "strength"])
def test_a_slightly_wrong_correction_is_not_proved(name, monkeypatch):
    right, factor = getattr(plain_derivative, name), sympy.Rational(1001, 1000)

    def wrong(*arguments):
        found = right(*arguments)
        return [factor * part for part in found] if isinstance(found, list) else factor * found

    assert is_proved(plain_identities.correction, 2)
    monkeypatch.setattr(plain_derivative, name, wrong)
    assert not is_proved(plain_identities.correction, 2)
