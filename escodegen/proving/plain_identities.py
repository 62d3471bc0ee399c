"""Proofs that the corrected plain derivative conserves the fields, and makes just the entropy that the pairs would."""

import itertools

import sympy

from escodegen.physics import plain_derivative
from escodegen.physics.algebra import IfLess, Magnitude, Maximum, Minimum, Scalar, Vector, dot, written_out

_MOST_NODES = 11


def _any_stiffness(size: int) -> sympy.Matrix:
    """Any Q whose rows add up to zero, with Q + Qᵀ = diag(−1, 0, …, 0, 1)."""
    result = sympy.diag(-1, *[0] * (size - 2), 1) / 2
    for i in range(size - 1):
        for m in range(i + 1, size):
            result[i, m] = sympy.Symbol(f"Q_{i}_{m}", real=True) if m < size - 1 else -sum(result[i, :m])
            result[m, i] = -result[i, m]
    return result


def _line(size: int, dimension: int) -> list[Scalar]:
    stiffness = _any_stiffness(size)
    fluxes, variables, directions, potentials = (
        [sympy.symbols(f"{name}_{node}_:{count}", real=True) for node in range(size)]
        for name, count in (("F", dimension + 2), ("w", dimension + 2), ("Ja", dimension), ("psi", dimension))
    )

    def weak(values: Vector) -> Vector:
        return list(stiffness.T * sympy.Matrix(values))

    rates, excess = plain_derivative.along_line(
        weak, fluxes, variables, directions, lambda node, normal: dot(potentials[node], normal)
    )
    # Tadmor's condition turns each pair's (w_m − w_i)·f_S·2{Ja} into this.
    of_pairs = sum(
        stiffness[i, m] * (dot(potentials[m], normal) - dot(potentials[i], normal))
        for i, m in itertools.combinations(range(size), 2)
        for normal in (directions[i], directions[m])
    )
    return [*map(sum, zip(*rates, strict=True)), sum(map(dot, variables, rates)) - excess - of_pairs]


def lines(dimension: int) -> list[Scalar]:
    """For any operator on up to 11 nodes, QᵀF adds up to zero, and makes the pairs' entropy and the excess."""
    return [residual for size in range(2, _MOST_NODES + 1) for residual in _line(size, dimension)]


def _decided(formula: Scalar) -> Scalar:
    """Where the signs of its symbols settle every choice."""
    result = written_out(formula).replace(Minimum, sympy.Min).replace(Maximum, sympy.Max).replace(Magnitude, sympy.Abs)
    return result.replace(IfLess, lambda a, b, then, otherwise: then if a < b else otherwise)


def correction(dimension: int) -> list[Scalar]:
    """Each is linear in one node's moments, so it holds for an element's means of them, however many nodes it has."""
    state, variables, mean = (sympy.symbols(f"{name}:{dimension + 2}", real=True) for name in ("q", "w", "mean"))
    alpha, (size, spread) = sympy.Symbol("alpha", real=True), sympy.symbols("size spread", positive=True)
    moments, change = plain_derivative.moments(state, variables), plain_derivative.correction(alpha, state, mean)
    return [
        *(part + alpha * (own - average) for part, own, average in zip(change, moments, mean, strict=False)),
        dot(variables, change) + alpha * plain_derivative.spread([*mean, *moments[len(mean) :]]),
        *(_decided(plain_derivative.strength(excess, [], spread, [], 0)) * spread - excess for excess in (size, -size)),
    ]
