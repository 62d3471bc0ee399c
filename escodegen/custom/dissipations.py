"""The vectors that a dissipation is built from, and the proof that a combination of them removes entropy."""

from collections.abc import Callable

import sympy

from escodegen.custom.signs import is_nonnegative
from escodegen.physics.algebra import Named, Scalar, Vector, dot, jump, substitute, written_out
from escodegen.physics.dissipation import entropy_variable_jump, scaled_waves
from escodegen.physics.fluxes import HatState
from escodegen.physics.gas import State
from escodegen.physics.vanishing import vanishes

_made: dict[tuple[Scalar, ...], dict[tuple[Scalar, ...], list[Scalar]]] = {}
"""For two states and a normal, each result of `waves` and the weights that went into it."""


def _made_at(left: State, right: State, normal: Vector) -> dict[tuple[Scalar, ...], list[Scalar]]:
    return _made.setdefault((*left.conserved, *right.conserved, *normal), {})


def state_jump(left: State, right: State) -> list[Scalar]:
    """q⁺ − q⁻."""
    return jump(left.conserved, right.conserved)


def entropy_jump(left: State, right: State) -> list[Scalar]:
    """w⁺ − w⁻."""
    return entropy_variable_jump(left, right)


def waves(left: State, right: State, normal: Vector, weight: Callable[[Scalar], Scalar]) -> list[Scalar]:
    """Y weight(λ) Yᵀ (w⁺ − w⁻), at the Ismail–Roe average."""
    weights: list[Scalar] = []

    def recorded(speed: Scalar) -> Scalar:
        weights.append(Named("weight", weight(speed)))
        return weights[-1]

    parts = scaled_waves(HatState.between(left, right), normal, entropy_jump(left, right), recorded)
    result = [Named("waves", part) for part in parts]
    _made_at(left, right, normal)[tuple(result)] = weights
    return result


def is_odd(vector: Vector, theirs: Vector, left: State, right: State, normal: Vector) -> bool:
    """A proof that `vector` is minus `theirs`, which is from the face's other side.

    That holds for `waves` whose weights agree, with the two sound waves changing places.
    """
    marks: dict[Scalar, Scalar] = {}
    for parts, (forward, backward, *rest) in _made_at(left, right, normal).items():
        for others, weights in _made_at(right, left, [-n for n in normal]).items():
            if all(vanishes(a - b) for a, b in zip([backward, forward, *rest], weights, strict=True)):
                for part, other in zip(parts, others, strict=True):
                    marks.setdefault(part, sympy.Dummy())
                    marks[other] = -marks[part]
    return all(map(vanishes, substitute((a + b for a, b in zip(vector, theirs, strict=True)), marks)))


def is_dissipative(vector: Vector, left: State, right: State, normal: Vector) -> bool:
    """A proof that (w⁺ − w⁻)·vector ≥ 0, for the states of `proofs.any_state` and a unit normal.

    Convexity gives it for q⁺ − q⁻, and a sum of squares for `waves`. What is left once multiples of
    those are taken out must be a non-negative form in w⁺ − w⁻.
    """
    for parts, weights in [*_made_at(left, right, normal).items(), (state_jump(left, right), [])]:
        marks = [sympy.Dummy(real=True) for _ in parts]
        marked = substitute(vector, dict(zip(parts, marks, strict=True)))
        share = written_out(marked[0]).diff(marks[0])
        rest = substitute(marked, dict.fromkeys(marks, sympy.S.Zero))
        terms = zip(marked, marks, rest, strict=True)
        if share != 0 and all(vanishes(whole - share * mark - other) for whole, mark, other in terms):
            if not all(map(is_nonnegative, [share, *weights])):
                return False
            vector = rest
    marks = [sympy.Dummy(real=True) for _ in vector]
    return is_nonnegative(dot(marks, substitute(vector, dict(zip(entropy_jump(left, right), marks, strict=True)))))
