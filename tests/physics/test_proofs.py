import numpy as np
import pytest
import sympy

from escodegen.case import scheme
from escodegen.physics import fluxes, gas
from escodegen.physics.algebra import written_out
from escodegen.physics.dissipation import DISSIPATIONS
from escodegen.physics.viscous import Transport
from escodegen.proving import gas_identities as proofs
from escodegen.proving.vanishing import vanishes
from tests.cases import long


@long
def test_verify_proves_every_claim_and_checks_the_device(command):
    status, output, _ = command("verify")
    assert status == 0
    assert output.count("proved") == len(list(proofs.claims()))
    assert output.count("held") == 2


def test_a_flux_with_one_wrong_coefficient_fails_verify(command, monkeypatch):
    def wrong(left, right, normal):
        *others, energy = fluxes.ismail_roe(left, right, normal)
        jumps = (right.density - left.density) * (right.temperature - left.temperature)
        return [*others, energy + jumps * normal[0] / 10**12]

    monkeypatch.setattr(proofs, "claims", lambda: proofs.flux_claims("wrong", wrong))
    status, output, errors = command("verify")
    assert status == 1
    assert "proved  wrong: consistent" in output
    assert "failed: wrong: Tadmor's condition" in errors


@pytest.mark.parametrize("name", fluxes.FLUXES)
@pytest.mark.parametrize("row", range(4))
def test_scaling_any_row_of_a_flux_is_caught(name, row):
    def wrong(*arguments):
        flux = fluxes.FLUXES[name](*arguments)
        flux[row] *= sympy.Rational(1001, 1000)
        return flux

    verdicts = [proofs.is_proved(residuals, 2) for _, residuals in proofs.flux_claims(name, wrong)]
    assert verdicts == [True, False, False]


def test_vanishing_knows_roots_and_logarithms():
    a, b = sympy.symbols("a b", positive=True)
    root = sympy.sqrt(a + b)
    assert vanishes((root + 1) * (root - 1) - a - b + 1)
    assert vanishes(sympy.log(a * b**2) - sympy.log(a) - 2 * sympy.log(b))
    assert not vanishes(root - a - b)


def test_viscous_matrices_equal_the_papers_appendix():
    u, v, w, T = sympy.symbols("u v w T")
    transport = Transport.at([u, v, w], T, gas.constant_viscosity)
    third, heat = sympy.Rational(1, 3), T * gas.c_p / gas.prandtl + u**2 + v**2 + w**2
    a, b = 4 * third, -2 * third
    # Over μT, without the first row and column, which vanish.
    appendix = {
        (0, 0): [[a, 0, 0, a * u], [0, 1, 0, v], [0, 0, 1, w], [a * u, v, w, heat + u**2 * third]],
        (1, 1): [[1, 0, 0, u], [0, a, 0, a * v], [0, 0, 1, w], [u, a * v, w, heat + v**2 * third]],
        (2, 2): [[1, 0, 0, u], [0, 1, 0, v], [0, 0, a, a * w], [u, v, a * w, heat + w**2 * third]],
        (0, 1): [[0, b, 0, b * v], [1, 0, 0, u], [0, 0, 0, 0], [v, b * u, 0, u * v * third]],
        (0, 2): [[0, 0, b, b * w], [0, 0, 0, 0], [1, 0, 0, u], [w, 0, b * u, u * w * third]],
        (1, 2): [[0, 0, 0, 0], [0, 0, b, b * w], [0, 1, 0, v], [0, w, b * v, v * w * third]],
    }
    for (i, j), entries in appendix.items():
        expected = sympy.Matrix(entries) * transport.viscosity * T
        assert all(map(vanishes, transport.matrix(i, j) - expected))
        assert all(map(vanishes, transport.matrix(j, i) - expected.T))


def test_sutherlands_law_gives_the_viscosity_of_air():
    law = written_out(gas.sutherland_viscosity(sympy.Integer(300)))
    values = {"viscosity": 1.716e-5, "sutherland_temperature": 273.15, "sutherland_constant": 110.4}
    assert np.isclose(float(law.subs({s: values[s.name] for s in law.free_symbols})), 1.846e-5, rtol=1e-3, atol=0)


def test_the_case_file_offers_exactly_the_formulas_that_exist():
    assert list(scheme.FLUXES) == list(fluxes.FLUXES)
    assert list(scheme.DISSIPATIONS) == list(DISSIPATIONS)
