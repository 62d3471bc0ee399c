"""The viscous flux f^V_i = ĉ_ij Θ_j, derived from Newton's stress and Fourier's law.

The first row and column of ĉ vanish, so vectors here have the momentum and energy components only.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import sympy

from escodegen.physics.algebra import Named, Scalar, Vector, dot, named, written_out
from escodegen.physics.gas import State, ViscosityLaw, c_p, prandtl


def velocity_and_temperature(variables: Vector) -> tuple[list[Scalar], Scalar]:
    """v = (u, T) as a function of the gradient variables (u/T, −1/T)."""
    temperature = Named("T", -1 / variables[-1])
    return named("u", (temperature * w for w in variables[:-1])), temperature


@cache
def _primitive_derivative(dimension: int) -> sympy.Lambda:
    """(u, T, dw) ↦ (∂v/∂w) dw, by inverting ∂w/∂v."""
    *velocity, temperature = primitive = sympy.symbols(f"v:{dimension + 1}")
    change = sympy.symbols(f"dw:{dimension + 1}")
    variables = sympy.Matrix([written_out(w) for w in State(1, velocity, temperature).gradient_variables])
    result = variables.jacobian(primitive).inv() * sympy.Matrix(change)
    return sympy.Lambda((*primitive, *change), tuple(map(sympy.factor, result)))


def primitive_change(velocity: Vector, temperature: Scalar, change: Vector) -> list[Scalar]:
    """The change of (u, T) that goes with a small `change` of the gradient variables."""
    *du, dT = _primitive_derivative(len(velocity))(*velocity, temperature, *change)
    return [*named("du", du), Named("dT", dT)]


@dataclass(frozen=True)
class Transport:
    """ĉ at one point."""

    velocity: Vector
    temperature: Scalar
    molecular: Scalar
    eddies: Sequence[tuple[Scalar, Scalar]] = ()
    """Further viscosities, each with its Prandtl number."""

    @classmethod
    def at(cls, velocity: Vector, temperature: Scalar, law: ViscosityLaw) -> "Transport":
        return cls(velocity, temperature, law(temperature))

    @property
    def viscosity(self) -> Scalar:
        return Named("mu_total", self.molecular + sum(mu for mu, _ in self.eddies)) if self.eddies else self.molecular

    @property
    def conductivity(self) -> Scalar:
        return Named("kappa", sum(mu * c_p / number for mu, number in [(self.molecular, prandtl), *self.eddies]))

    def flux(self, theta: Sequence[Vector]) -> list[list[Scalar]]:
        """ĉ_ij Θ_j for each i, as c′_ij (∂v/∂w) Θ_j. The 2/3 stays in two dimensions."""
        axes = range(len(self.velocity))
        gradient = [primitive_change(self.velocity, self.temperature, theta[j]) for j in axes]
        divergence = Named("divergence", sum(gradient[j][j] for j in axes))

        def stress(i: int, j: int) -> Scalar:
            strain = gradient[i][j] + gradient[j][i] - (2 * divergence / 3 if i == j else 0)
            return Named("tau_" + "".join(sorted("xyz"[i] + "xyz"[j])), self.viscosity * strain)

        rows = [[stress(i, j) for j in axes] for i in axes]
        energy = named("energy_flux", (dot(self.velocity, rows[i]) + self.conductivity * gradient[i][-1] for i in axes))
        return [[*rows[i], energy[i]] for i in axes]

    def matrix(self, i: int, j: int) -> sympy.Matrix:
        """ĉ_ij, read off the flux."""
        dimension = len(self.velocity)
        theta = [sympy.symbols(f"theta{axis}_:{dimension + 1}") for axis in range(dimension)]
        return sympy.Matrix([written_out(row) for row in self.flux(theta)[i]]).jacobian(theta[j])

    def normal_flux(self, normal: Vector, vector: Vector) -> list[Scalar]:
        """ĉ_nn `vector` for a unit normal, at a third of the cost of `flux`; `proofs` shows them equal."""
        *du, dT = primitive_change(self.velocity, self.temperature, vector)
        traction = named("traction", (self.viscosity * part for part in normal_stress(normal, du)))
        return [*traction, dot(self.velocity, traction) + self.conductivity * dT]


def normal_stress(normal: Vector, vector: Vector) -> list[Scalar]:
    """(I + nnᵀ/3) `vector`."""
    along = Named("third", Named("along", dot(normal, vector)) / 3)
    return [component + n * along for component, n in zip(vector, normal, strict=True)]
