"""What the templates need of any system of conservation laws. Arguments that are states are conserved variables."""

from abc import ABC, abstractmethod

import sympy

from escodegen.expressions import Tree, names_in
from escodegen.physics import user
from escodegen.physics.algebra import IfLess, Named, Parameter, Scalar, Vector
from escodegen.physics.roles import Boundaries, Diffusion, Reports, Shocks, Waves

interface_penalty = Parameter("interface_penalty", nonnegative=True)


class Equations(ABC):
    """The fields and their entropy, a part for each role, and what is put together from several of those."""

    dimension: int
    field_count: int
    evolved_count: int
    """The fields after the first this many never change."""
    is_viscous: bool
    has_inverse = True
    """Whether the state is a known formula of the entropy variables."""
    forcing: tuple[Tree, ...] = ()
    source_names: tuple[str, ...] = ()
    """As in `Model`."""

    waves: Waves
    diffusion: Diffusion
    shocks: Shocks
    boundaries: Boundaries
    reports: Reports

    @abstractmethod
    def entropy(self, state: Vector) -> Scalar: ...

    @abstractmethod
    def entropy_variables(self, state: Vector) -> list[Scalar]: ...

    @abstractmethod
    def state_with(self, variables: Vector, near: Vector) -> list[Scalar]:
        """The state that has these entropy variables; or, unless it `has_inverse`, Newton's step to it from `near`."""

    @abstractmethod
    def case_variables(self, state: Vector) -> dict[str, Scalar]:
        """What a case's expressions call the state."""

    @abstractmethod
    def positive_quantities(self, state: Vector) -> dict[str, Scalar]: ...

    def interface_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        """All of f* − f^V* that both sides share and that needs no gradient, for a unit normal."""
        share, robust, _ = self.shocks.switch_at(left, right, normal)
        terms = zip(self.waves.usual_flux(left, right, normal, mean_lift), robust, strict=True)
        return [(1 - share) * usual + share * other for usual, other in terms]

    def interface_terms(
        self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar, least_share: Scalar = 0
    ) -> list[list[Scalar]]:
        """Vectors whose sum is `interface_flux`, for a device with too few registers to take it whole."""
        share, robust, _ = self.shocks.switch_at(left, right, normal, least_share)
        terms = [
            [(1 - share) * part for part in term] for term in self.waves.usual_terms(left, right, normal, mean_lift)
        ]
        return [[share * part for part in robust], *terms] if self.shocks.has_switch else terms

    def interface_dissipation(
        self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar, least_share: Scalar = 0
    ) -> Scalar:
        """The entropy that an interface removes, per area."""
        share, _, robust = self.shocks.switch_at(left, right, normal, least_share)
        return (1 - share) * self.waves.usual_dissipation(left, right, normal, mean_lift) + share * robust

    def source(self, state: Vector, data: Vector) -> list[Scalar]:
        """s − σq + the forcing. A sponge of strength σ has its pull towards the target state, σ q_target, in s."""
        rates = [given - data[len(state)] * q for given, q in zip(data, state[: self.evolved_count], strict=False)]
        rates += [sympy.S.Zero] * (len(state) - len(rates))
        if not self.forcing:
            return rates
        variables = {name: Parameter(name) for tree in self.forcing for name in names_in(tree)}
        variables |= dict(zip(self.source_names, data[len(state) + 1 :], strict=True))
        variables |= self.case_variables(state)
        return [rate + user.formula(tree, variables) for rate, tree in zip(rates, self.forcing, strict=True)]

    def infinite_unless_physical(self, state: Vector, rate: Scalar) -> Scalar:
        rate = Named("rate", rate)
        result = IfLess(0, rate, rate, sympy.oo)
        for quantity in self.positive_quantities(state).values():
            result = IfLess(0, quantity, result, sympy.oo)
        return result
