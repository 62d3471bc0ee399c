"""What the templates need of any system of conservation laws. Arguments that are states are conserved variables."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import sympy

from escodegen.expressions import Tree, names_in
from escodegen.physics import user
from escodegen.physics.algebra import IfLess, Named, Parameter, Scalar, Vector

interface_penalty = Parameter("interface_penalty", nonnegative=True)


class Equations(ABC):
    dimension: int
    forcing: tuple[Tree, ...]
    """As `Model.forcing`."""

    @property
    @abstractmethod
    def field_count(self) -> int: ...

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

    def without_switch(self) -> "Equations":
        """Whose interfaces take their usual flux however strong the jump is."""
        return self

    @abstractmethod
    def entropy(self, state: Vector) -> Scalar: ...

    @abstractmethod
    def entropy_variables(self, state: Vector) -> list[Scalar]: ...

    @abstractmethod
    def volume_flux(self, left: Vector, right: Vector, normal: Vector) -> list[Scalar]:
        """f_S·n, for a normal of any length."""

    @abstractmethod
    def interface_flux(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[Scalar]:
        """All of f* − f^V* that needs no gradient, for a unit normal."""

    def interface_terms(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> list[list[Scalar]]:
        """Vectors whose sum is `interface_flux`, for a device with too few registers to take it whole."""
        return [self.interface_flux(left, right, normal, mean_lift)]

    @abstractmethod
    def interface_dissipation(self, left: Vector, right: Vector, normal: Vector, mean_lift: Scalar) -> Scalar:
        """The entropy that an interface removes, per area."""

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
        rates = [given - data[len(state)] * q for given, q in zip(data, state, strict=False)]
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
