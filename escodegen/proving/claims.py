"""One property that the scheme relies on, and the search for a state at which it fails."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

from escodegen.physics.algebra import Scalar, Vector
from escodegen.proving import samples
from escodegen.proving.signs import is_nonnegative, is_positive
from escodegen.proving.vanishing import vanishes

_ROUNDING = 1e-14
"""A formula's Python floats, such as 1/3, are off by a little less than this."""


class Finding(NamedTuple):
    outcome: str
    example: dict[str, list[float]]
    remark: str = ""


@dataclass(frozen=True)
class Claim:
    words: str
    values: Vector
    shown: Mapping[str, Vector]
    """What a counter-example reports."""
    relation: str = "zero"
    """What all `values` are: "zero", "non-negative" or "positive"."""
    proof: Callable[[], bool] | None = None
    """Where the plain way would fail, or take too long."""
    domain: Vector = ()
    """Nothing is claimed at a state where one of these has no value."""
    matrix: Sequence[Vector] = ()
    """If `values` are its pivots, its least eigenvalue is the defect that is reported."""

    def is_proved(self) -> bool:
        if self.proof:
            return self.proof()
        test = {"zero": vanishes, "non-negative": is_nonnegative, "positive": is_positive}[self.relation]
        return all(map(test, self.values))

    def example(self, value: Callable[[Scalar], Any]) -> dict[str, list[float]]:
        return {name: [float(value(part)) for part in parts] for name, parts in self.shown.items()}

    def defect(self, value: samples.Evaluator) -> float | None:
        """By how much it fails, if it does."""
        for part in (sympy.S.One * part for part in self.values):
            # One at a time, since the next may divide by this one.
            number, size = value(part), value.size(part)
            if self.relation == "positive" and not value.is_positive(part):
                return float(min(value.numbers.eigsy(value.matrix(self.matrix))[0]) if self.matrix else number)
            if (abs(number) if self.relation == "zero" else -number) > _ROUNDING * size:
                return float(number)
        return None

    def _refutation(self, value: samples.Evaluator) -> Finding | None:
        for part in self.domain:
            value(part)
        defect = self.defect(value)
        return None if defect is None else Finding("refuted", {**self.example(value), "defect": [defect]})

    def search(self, parameters: Mapping[str, float], numbers: Iterable[int], tried: list[int]) -> Finding | None:
        """Each sample at which the claim has a value joins `tried`."""
        for number in numbers:
            with suppress(ArithmeticError):
                if found := samples.confirmed(self._refutation, samples.drawing(number, parameters)):
                    return found
                tried.append(number)
        return None
