"""The five roles of a system's formulas. Arguments that are states are conserved variables."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy

from escodegen.physics.algebra import Maximum, Named, Scalar, Vector, jump


class Switch(NamedTuple):
    """At a strong jump, an interface takes a `share` of a robust `flux`, which removes the entropy `dissipation`."""

    share: Scalar
    flux: Vector
    dissipation: Scalar


class SubcellFlux(NamedTuple):
    flux: Vector
    dissipation: Scalar


class Waves(ABC):
    """The inviscid fluxes, within an element and at an interface."""

    is_conservative = True

    @abstractmethod
    def volume_flux(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        """f_S·n, for a normal of any length."""

    def side_flux(self, inner: Vector, other: Vector, normal: Vector) -> list[Scalar]:
        """G/2: what one side of a pair or a face adds to the flux that they share. It is linear in the normal."""
        return [sympy.S.Zero] * len(inner)

    def with_side_flux(self, flux: Vector, inner: Vector, other: Vector, normal: Vector) -> list[Scalar]:
        return [a + b for a, b in zip(flux, self.side_flux(inner, other, normal), strict=True)]

    @abstractmethod
    def usual_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        """`Equations.interface_flux` where no switch acts."""

    def usual_terms(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[list[Scalar]]:
        return [self.usual_flux(left, right, normal, mean_lift)]

    @abstractmethod
    def usual_dissipation(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> Scalar: ...

    @abstractmethod
    def physical_flux(self, state: Vector, normal: Vector) -> list[Scalar]:
        """f(q)·n."""

    @abstractmethod
    def entropy_potential(self, state: Vector, normal: Vector) -> Scalar:
        """ψ·n."""

    @abstractmethod
    def speed(self, state: Vector, normal: Vector) -> Scalar:
        """The largest along a unit normal."""

    @abstractmethod
    def fastest_rate(self, state: Vector, gradients: Sequence[Vector], convective_factor: Scalar) -> Scalar:
        """1/Δt at one node, given ∇ξ of each reference coordinate. The factors come from `stepping.stability`."""


class Diffusion(ABC):
    """The viscous flux, and the gradients that it and a case's expressions take."""

    count: int
    """Viscous vectors and gradients hold the last this many fields."""
    leading_count: int
    """The first this many conserved variables need gradients of their own, for `case_gradients`."""

    @abstractmethod
    def variables(self, state: Vector) -> list[Scalar]:
        """The last `count` entropy variables."""

    @abstractmethod
    def flux(self, state: Vector, variables: Vector, theta: Sequence[Vector]) -> list[list[Scalar]]:
        """f^V along each axis. `variables` are the state's gradient variables, and `theta` their gradient."""

    @abstractmethod
    def case_gradients(self, state: Vector, gradients: Sequence[Vector]) -> dict[str, Scalar]:
        """By their names in a case, given those of the leading and of the gradient variables along each axis."""


class Shocks(ABC):
    """Shock capturing, and the limiter."""

    has_switch = False

    def switch(self, left: Vector, right: Vector, normal: Vector) -> Switch:
        return Switch(0, [0] * len(left), 0)

    def switch_at(self, left: Vector, right: Vector, normal: Vector, least_share: Scalar = 0) -> Switch:
        found = (type(self) if self.has_switch else Shocks).switch(self, left, right, normal)
        return found if least_share == 0 else found._replace(share=Named("switch", Maximum(found.share, least_share)))

    @abstractmethod
    def indicator_variable(self, state: Vector) -> Scalar:
        """Shock capturing reads its modes."""

    @abstractmethod
    def limited_quantities(self, state: Vector) -> list[Scalar]:
        """What the limiter keeps positive, in turn."""

    def limited_bounds(self, state: Vector) -> list[Scalar]:
        """For each of those, a value beside whose largest in an element it must be small for the limiter to act."""
        return self.limited_quantities(state)

    def at_rest_with(self, state: Vector, mean: Vector) -> Vector | None:
        """About the state that a node would have at rest, in an element of that `mean`. None if that is the mean."""
        return None

    @abstractmethod
    def subcell_variables(self, state: Vector) -> list[Scalar]: ...

    @abstractmethod
    def subcell_flux(
        self, left: Vector, right: Vector, normal: Vector, jumps: Sequence[Vector], share: Scalar, severity: Scalar
    ) -> SubcellFlux:
        """Between two nodes of a line, for a normal of any length. The face is that `share` of the way along.

        `jumps` are of `subcell_variables`: between the nodes, and then over the gaps before and after them, scaled to
        their own gap's length. `severity` is that of `shocks`.
        """


class Boundaries(ABC):
    @abstractmethod
    def condition(self, kind: str) -> Any:
        """A condition with `data_count` and `outside`, as in `boundaries.Condition`."""

    @abstractmethod
    def point(self, state: Vector, normal: Vector, lift: Scalar, data: Vector, viscous_flux: Vector) -> Any:
        """What a condition's functions take."""

    @abstractmethod
    def report(self, condition: Any, point: Any, state: Vector, outside: Vector) -> dict[str, Scalar]:
        """What leaves through a boundary, per area, by the numerical fluxes."""

    @abstractmethod
    def audit(self, condition: Any, point: Any, state: Vector, outside: Vector) -> dict[str, Scalar]:
        """Further columns of the report, which only a run needs."""


class Reports(ABC):
    """What is measured of a state: for the output, and to judge a step."""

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
