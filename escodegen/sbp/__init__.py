"""One-dimensional summation-by-parts operators, and their tensor products."""

from typing import Any

from escodegen.sbp.finite_difference import finite_difference
from escodegen.sbp.given import given_operator
from escodegen.sbp.operator import Operator, halving_matrices, interpolation_matrix, lobatto, nodal_to_modal

__all__ = ["Operator", "described", "halving_matrices", "interpolation_matrix", "lobatto", "nodal_to_modal"]


def described(order: int, family: tuple[Any, ...]) -> Operator:
    """`family` is () for Lobatto collocation, ("fd", points), or ("given", nodes, P's diagonal, Q)."""
    if not family:
        return lobatto(order)
    return finite_difference(order, family[1]) if family[0] == "fd" else given_operator(*family[1:])
