"""What the templates need of any system of conservation laws. Arguments that are states are conserved variables."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy

from escodegen.expressions import Tree, names_in
from escodegen.physics import user
from escodegen.physics.algebra import IfLess, Maximum, Named, Parameter, Scalar, Vector, jump

interface_penalty = Parameter("interface_penalty", nonnegative=True)


class Switch(NamedTuple):
    """At a strong jump, an interface takes a `share` of a robust `flux`, which removes the entropy `dissipation`."""

    share: Scalar
    flux: Vector
    dissipation: Scalar


class SubcellFlux(NamedTuple):
    flux: Vector
    dissipation: Scalar


class Equations(ABC):
    dimension: int
    forcing: tuple[Tree, ...]
    """As `Model.forcing`."""

    @property
    @abstractmethod
    def field_count(self) -> int: ...

    @property
    def evolved_count(self) -> int:
        """The fields after the first this many never change."""
        return self.field_count

    @property
    @abstractmethod
    def gradient_count(self) -> int:
        """Viscous vectors and gradients hold the last this many fields."""

    @property
    @abstractmethod
    def leading_count(self) -> int:
        """The first this many conserved variables need gradients of their own, for `case_gradients`."""

    @property
    @abstractmethod
    def is_viscous(self) -> bool: ...

    @abstractmethod
    def gradient_variables(self, state: Vector) -> list[Scalar]:
        """The last `gradient_count` entropy variables."""

    @abstractmethod
    def viscous_flux(self, state: Vector, variables: Vector, theta: Sequence[Vector]) -> list[list[Scalar]]:
        """f^V along each axis. `variables` are the state's gradient variables, and `theta` their gradient."""

    @abstractmethod
    def entropy(self, state: Vector) -> Scalar: ...

    @abstractmethod
    def entropy_variables(self, state: Vector) -> list[Scalar]: ...

    @abstractmethod
    def volume_flux(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        """f_S·n, for a normal of any length."""

    @property
    def is_conservative(self) -> bool:
        return True

    def own_flux(self, own: Vector, other: Vector, normal: Vector) -> list[Scalar]:
        """G/2: what one side of a pair or a face adds to the flux that they share. It is linear in the normal."""
        return [sympy.S.Zero] * self.field_count

    def with_own(self, flux: Vector, own: Vector, other: Vector, normal: Vector) -> list[Scalar]:
        return [a + b for a, b in zip(flux, self.own_flux(own, other, normal), strict=True)]

    @abstractmethod
    def usual_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        """`interface_flux` where no switch acts."""

    def usual_terms(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[list[Scalar]]:
        return [self.usual_flux(left, right, normal, mean_lift)]

    @abstractmethod
    def usual_dissipation(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> Scalar: ...

    @property
    def has_switch(self) -> bool:
        return False

    def switch(self, left: Vector, right: Vector, normal: Vector) -> Switch:
        return Switch(0, [0] * self.field_count, 0)

    def switch_at(self, left: Vector, right: Vector, normal: Vector, least_share: Scalar = 0) -> Switch:
        found = (type(self) if self.has_switch else Equations).switch(self, left, right, normal)
        return found if least_share == 0 else found._replace(share=Named("switch", Maximum(found.share, least_share)))

    def interface_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        """All of f* − f^V* that both sides share and that needs no gradient, for a unit normal."""
        share, robust, _ = self.switch_at(left, right, normal)
        terms = zip(self.usual_flux(left, right, normal, mean_lift), robust, strict=True)
        return [(1 - share) * usual + share * other for usual, other in terms]

    def interface_terms(
        self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar, least_share: Scalar = 0
    ) -> list[list[Scalar]]:
        """Vectors whose sum is `interface_flux`, for a device with too few registers to take it whole."""
        share, robust, _ = self.switch_at(left, right, normal, least_share)
        terms = [[(1 - share) * part for part in term] for term in self.usual_terms(left, right, normal, mean_lift)]
        return [[share * part for part in robust]] * self.has_switch + terms

    def interface_dissipation(
        self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar, least_share: Scalar = 0
    ) -> Scalar:
        """The entropy that an interface removes, per area."""
        share, _, robust = self.switch_at(left, right, normal, least_share)
        return (1 - share) * self.usual_dissipation(left, right, normal, mean_lift) + share * robust

    @abstractmethod
    def indicator_variable(self, state: Vector) -> Scalar:
        """Shock capturing reads its modes."""

    @abstractmethod
    def limited_quantities(self, state: Vector) -> list[Scalar]:
        """What the limiter keeps positive, in turn."""

    def limited_bounds(self, state: Vector) -> list[Scalar]:
        """For each of those, a value beside whose largest in an element it must be small for the limiter to act."""
        return self.limited_quantities(state)

    def subcell_variables(self, state: Vector) -> list[Scalar]:
        return self.entropy_variables(state)

    @abstractmethod
    def subcell_flux(
        self, left: Vector, right: Vector, normal: Vector, jumps: Sequence[Vector], share: Scalar, severity: Scalar
    ) -> SubcellFlux:
        """Between two nodes of a line, for a normal of any length. The face is that `share` of the way along.

        `jumps` are of `subcell_variables`: between the nodes, and then over the gaps before and after them, scaled to
        their own gap's length. `severity` is that of `shocks`.
        """

    @abstractmethod
    def boundary(self, kind: str) -> Any:
        """A condition with `data_count` and `outside`, as in `boundaries.Condition`."""

    @abstractmethod
    def boundary_point(self, state: Vector, normal: Vector, lift: Scalar, data: Vector, viscous_flux: Vector) -> Any:
        """What a condition's functions take."""

    @abstractmethod
    def boundary_report(self, condition: Any, point: Any, state: Vector, outside: Vector) -> dict[str, Scalar]:
        """What leaves through a boundary, per area, by the numerical fluxes."""

    @abstractmethod
    def boundary_audit(self, condition: Any, point: Any, state: Vector, outside: Vector) -> dict[str, Scalar]:
        """Further columns of the report, which only a run needs."""

    @abstractmethod
    def case_variables(self, state: Vector) -> dict[str, Scalar]:
        """What a case's expressions call the state."""

    @abstractmethod
    def case_gradients(self, state: Vector, gradients: Sequence[Vector]) -> dict[str, Scalar]:
        """The same for the derivatives, given those of the leading and of the gradient variables along each axis."""

    def gradient_fields(self, state: Vector, theta: Sequence[Vector]) -> list[Scalar]:
        """What the field files show of the gradient."""
        return []

    @abstractmethod
    def scales(self, state: Vector) -> list[Scalar]:
        """The sizes that errors in the state are measured against."""

    def disturbance_sizes(self, state: Vector) -> list[Scalar]:
        """A change in each field that is as large as the state, for a disturbance in which all fields count alike."""
        return self.scales(state)

    @abstractmethod
    def squared_size(self, state: Vector, change: Vector) -> Scalar:
        """δqᵀ (∂w/∂q) δq for a small change: its energy, which a wave keeps and which no choice of units reweighs."""

    def squared_distance(self, first: Vector, second: Vector) -> Scalar:
        """The same measure between two states."""
        return self.squared_size(first, jump(first, second))

    @abstractmethod
    def integrands(self, state: Vector, theta: Sequence[Vector]) -> dict[str, Scalar]: ...

    @abstractmethod
    def positive_quantities(self, state: Vector) -> dict[str, Scalar]: ...

    @abstractmethod
    def physical_flux(self, state: Vector, normal: Vector) -> list[Scalar]:
        """f(q)·n."""

    @abstractmethod
    def wave_speed(self, state: Vector, normal: Vector) -> Scalar:
        """The largest along a unit normal."""

    @abstractmethod
    def fastest_rate(self, state: Vector, gradients: Sequence[Vector], convective_factor: Scalar) -> Scalar:
        """1/Δt at one node, given ∇ξ of each reference coordinate. The factors come from `stepping.stability`."""

    def source(self, state: Vector, data: Vector) -> list[Scalar]:
        """s − σq + the forcing. A sponge of strength σ has its pull towards the target state, σ q_target, in s."""
        rates = [given - data[len(state)] * q for given, q in zip(data, state[: self.evolved_count], strict=False)]
        rates += [sympy.S.Zero] * (len(state) - len(rates))
        if not self.forcing:
            return rates
        variables = {name: Parameter(name) for tree in self.forcing for name in names_in(tree)}
        variables |= {f"data_{number}": value for number, value in enumerate(data[len(state) + 1 :])}
        variables |= self.case_variables(state)
        return [rate + user.formula(tree, variables) for rate, tree in zip(rates, self.forcing, strict=True)]

    def infinite_unless_physical(self, state: Vector, rate: Scalar) -> Scalar:
        rate = Named("rate", rate)
        result = IfLess(0, rate, rate, sympy.oo)
        for quantity in self.positive_quantities(state).values():
            result = IfLess(0, quantity, result, sympy.oo)
        return result
