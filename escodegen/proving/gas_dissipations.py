"""Proofs about a dissipation that is built from q⁺ − q⁻, w⁺ − w⁻ and `waves`."""

import itertools
from collections.abc import Iterator

import sympy

from escodegen.physics.algebra import Named, Scalar, Vector, dot, parts_of, substitute, written_out
from escodegen.physics.gas import State
from escodegen.physics.records import Formula
from escodegen.physics.user_gas import UserFlux, entropy_jump, numbers_of, state_jump, waves
from escodegen.proving.signs import is_nonnegative
from escodegen.proving.vanishing import vanishes


def _calls_of_waves(formula: Formula) -> Iterator[list[Scalar]]:
    """Each result of `waves` within it, and then its weights. A name shows nothing, so each is built again."""
    size = (len(formula.arguments) - 4) // 3 + 2
    left, right = (
        State(part[0], part[1:-1], part[-1]) for part in (formula.arguments[k : k + size] for k in (0, size))
    )
    named = [part for part in parts_of(formula.values) if isinstance(part, Named)]
    for last in (part for part in named if part.name == "waves"):
        found = [part.definition for part in parts_of([last]) if isinstance(part, Named) and part.name == "weight"]
        for weights in itertools.product(found, repeat=3) if len(found) <= 3 else ():
            # The shear waves have the speed of the entropy wave.
            chosen = iter([*weights, weights[-1]])
            parts = waves(left, right, formula.arguments[2 * size :], lambda speed, chosen=chosen: next(chosen))  # type: ignore[misc]
            if parts[-1] == last:
                yield [*parts, *weights]
                break


def _made_at(record: UserFlux, left: State, right: State, normal: Vector) -> Iterator[tuple[Vector, Vector]]:
    for values in _calls_of_waves(record.formula):
        here = Formula(record.formula.arguments, tuple(values))(numbers_of(left), numbers_of(right), normal)
        yield here[:-3], here[-3:]


def is_odd(record: UserFlux, left: State, right: State, normal: Vector) -> bool:
    """A proof that it changes sign when seen from the face's other side.

    That holds for `waves` whose weights agree, with the two sound waves changing places.
    """
    marks: dict[Scalar, Scalar] = {}
    opposite = right, left, [-n for n in normal]
    for parts, (forward, backward, *rest) in _made_at(record, left, right, normal):
        for others, weights in _made_at(record, *opposite):
            if all(vanishes(a - b) for a, b in zip([backward, forward, *rest], weights, strict=True)):
                for part, other in zip(parts, others, strict=True):
                    marks.setdefault(part, sympy.Dummy())
                    marks[other] = -marks[part]
    sums = (a + b for a, b in zip(record(left, right, normal), record(*opposite), strict=True))
    return all(map(vanishes, substitute(sums, marks)))


def is_dissipative(record: UserFlux, left: State, right: State, normal: Vector) -> bool:
    """A proof that (w⁺ − w⁻)·d ≥ 0, for any states and a unit normal.

    Convexity gives it for q⁺ − q⁻, and a sum of squares for `waves`. What is left once multiples of
    those are taken out must be a non-negative form in w⁺ − w⁻.
    """
    vector = record(left, right, normal)
    for parts, weights in [*_made_at(record, left, right, normal), (state_jump(left, right), [])]:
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
