"""The scheme as pointwise sympy formulas, for any dimension, and their proofs."""
