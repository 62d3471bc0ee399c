"""A system from its flux and entropy alone: what is derived is proved, and runs as what is written does."""

import numpy as np
import pytest
import sympy
from escodegen.examples.own_physics import mhd, short_forms
from escodegen.examples.own_physics.euler import euler_laws
from sympy import atan, cosh, exp, log

from escodegen import InputError, Simulation
from escodegen.custom import Magnitude, Parameter, System, dot
from escodegen.physics.numerical import numerical
from escodegen.proving import wave_samples
from escodegen.studies.balance import imbalance
from escodegen.user_formulas import completion
from tests.cases import box_case, extra, long, tiered

DERIVED = dict.fromkeys(("entropy_flux", "wave_speed", "two_point_flux", "conserved"))
WAVE = "1 + 0.2*sin(2*pi*(x + y))"
STARTS = {
    "EULER": {"rho": WAVE, "u": 0.3, "p": WAVE},
    "SHALLOW_WATER": {"h": WAVE, "hu": 0.3},
    "POLYTROPIC": {"rho": WAVE, "my": 0.3},
    "TWO_GASES": {"rho1": WAVE, "rho2": 0.5, "u": 0.3, "T": WAVE},
    "REACTING": {"rho": WAVE, "u": 0.3, "p": 1, "Y": f"({WAVE})/3"},
    "ELASTICITY": {"exx": WAVE, "my": WAVE},
}


def doubts(system):
    return [str(verdict) for verdict in system.check() if not verdict.is_proved]


def scalar(flux, entropy=lambda u: u**2 / 2, **more):
    laws = {"flux": lambda q, n: [flux(q[0]) * n[0]], "entropy": lambda q: entropy(q[0])}
    return System("scalar", dimension=1, fields=["u"], **laws | more)


def case_for(initial, **tables):
    mesh = box_case([4, 4], "xy", 0.03)["mesh"]
    return {"mesh": mesh, "scheme": {"order": 2}, "initial": initial, "time": {"end": 1, "cfl": 1}, **tables}


def speed_over_fastest_wave(system):
    """The least and the largest, at some states."""
    laws, values = system._record, system.schema.defaults.arguments
    normal = np.array([0.6, 0.8] if laws.dimension == 2 else [1.0])
    states, arguments = np.transpose(wave_samples.usual_states(laws, values)), laws.state + laws.normal
    rows = [row[: len(laws.fields)] for row in laws.quasilinear_matrix(laws.state, laws.normal)]
    fastest = np.abs(np.linalg.eigvals(numerical(rows, arguments, values)(*states, *normal))).max(axis=1)
    ratios = numerical(laws.wave_speed.values[0], arguments, values)(*states, *normal) / fastest
    return ratios.min(), ratios.max()


@pytest.mark.parametrize("name", tiered(STARTS, ("EULER", "TWO_GASES", "REACTING")))
def test_each_short_form_is_proved_with_the_fastest_waves_own_speed(name):
    system = getattr(short_forms, name)
    assert doubts(system) == []
    assert not any(wave_samples.NOT_CONVEX in verdict.remark for verdict in system.check())
    assert speed_over_fastest_wave(system) == pytest.approx((1, 1), rel=1e-5)


@long
@pytest.mark.parametrize(
    "name", tiered([name for name in STARTS if name != "EULER"], extra_ones=("TWO_GASES", "REACTING", "ELASTICITY"))
)
def test_each_short_form_runs_and_closes_its_budget(name):
    more = {"coefficients": {"rho": WAVE, "lame": "1 + (x < 0.5)", "shear": 1}} if name == "ELASTICITY" else {}
    simulation = Simulation(case_for(STARTS[name], **more), physics=getattr(short_forms, name))
    before = simulation.monitor()
    simulation.advance(0.05)
    after, first = simulation.monitor(), getattr(short_forms, name)._laws.fields[0]
    assert imbalance(after) < 1e-9
    assert after["entropy"] < before["entropy"]
    assert after[first] == pytest.approx(before[first], rel=1e-13)


@long
def test_derived_euler_is_the_written_one():
    written, derived = (
        Simulation(case_for(STARTS["EULER"]), physics=system)
        for system in (System("Euler", **euler_laws()), short_forms.EULER)
    )
    np.testing.assert_allclose(derived.residual(), written.residual(), atol=1e-11)
    assert derived.monitor()["dt"] == pytest.approx(written.monitor()["dt"], rel=1e-12)


@extra
def test_mhd_needs_only_its_flux_entropy_and_powells_term():
    system = System("MHD", **mhd.LAWS | DERIVED)
    assert doubts(system) == []
    assert speed_over_fastest_wave(system) == pytest.approx((1, 1), rel=1e-5)


@pytest.mark.parametrize(
    "system",
    [
        lambda: scalar(lambda u: u**2 / (u**2 + (1 - u) ** 2)),
        lambda: scalar(lambda u: u * exp(u), exp),
        lambda: scalar(lambda u: u**1.5, lambda u: u * log(u), positive=["u"]),
        lambda: scalar(sympy.sin),
        lambda: scalar(atan),
        lambda: scalar(
            lambda u: u * (1 - u),
            lambda u: u * log(u) + (1 - u) * log(1 - u),
            primitives=lambda q: {"gap": 1 - q[0]},
            positive=["u", "gap"],
        ),
        lambda: scalar(
            lambda u: u**2,
            lambda u: -log(1 + u) - log(1 - u),
            primitives=lambda q: {"u": q[0], "above": 1 + q[0], "below": 1 - q[0]},
            positive=["above", "below"],
        ),
    ],
)
def test_quotients_roots_exponentials_and_bounded_states_are_derived_and_proved(system):
    assert doubts(system()) == []


def test_waves_with_no_closed_form_get_a_bound_that_is_not_much_larger():
    def flux(q, n):
        a, b, c = q
        return [(a * a + b) * n[0], (a + c) * n[0], (b - 2 * c) * n[0]]

    system = System("three", dimension=1, fields=list("abc"), flux=flux, entropy=lambda q: dot(q, q) / 2)
    assert doubts(system) == []
    least, largest = speed_over_fastest_wave(system)
    assert 1 <= least <= largest < 1.6


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (
            lambda: System(
                "pair",
                dimension=1,
                fields=["a", "b"],
                flux=lambda q, n: [q[1] ** 2 * n[0], q[0] * n[0]],
                entropy=lambda q: dot(q, q),
            ),
            "pair: entropy_flux was not derived.*no entropy of this flux.*give entropy_flux",
        ),
        (lambda: scalar(lambda u: exp(cosh(u))), "no integral in closed form; give entropy_flux"),
        (lambda: scalar(lambda u: u**2, lambda u: u**4), "defined at all states; give two_point_flux"),
        (lambda: scalar(lambda u: u, primitives=lambda q: {"v": q[0] ** 2}), "several solutions; give conserved"),
        (
            lambda: scalar(lambda u: u * Magnitude(u), entropy_flux=lambda q, n: 2 * Magnitude(q[0]) ** 3 / 3 * n[0]),
            "a kink or a branch; give two_point_flux",
        ),
    ],
)
def test_what_cannot_be_derived_is_asked_for_by_name(system, words):
    with pytest.raises(InputError, match=words):
        system().check()


def test_a_derivation_has_a_time_limit(monkeypatch):
    monkeypatch.setattr(completion, "DERIVATION_SECONDS", 0.05)
    with pytest.raises(InputError, match="none was found in 0.05 s; give two_point_flux"):
        System("MHD", **mhd.LAWS | {"two_point_flux": None}).check()


@long
def test_what_was_derived_is_printed_as_text_and_as_latex(command, tmp_path):
    g = Parameter("g", positive=True)
    system = scalar(lambda u: g * u**2 / 2, parameters={"g": 2})
    assert "  F = g*n_x*u**3/3\n" in system.derived()
    assert "  lambda = Abs(g*n_x*u)\n" in system.derived()
    status, output, _ = command("verify", "--physics", f"{short_forms.__file__}:EULER", "--latex")
    assert status == 0
    assert r"\{\!\!\{\rho\}\!\!\}_{\ln}" in output
    assert "% Euler has an entropy-conservative flux: proved" in output
