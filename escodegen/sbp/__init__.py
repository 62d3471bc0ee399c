"""One-dimensional summation-by-parts operators, and their tensor products."""

from escodegen.sbp.operator import Operator, interpolation_matrix, lobatto

__all__ = ["Operator", "interpolation_matrix", "lobatto"]
