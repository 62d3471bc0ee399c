"""Judging claims about a user's formulas: first on random states in high precision, and then by proof."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy

from escodegen.expressions import GIVEN, argument_name
from escodegen.physics.algebra import Parameter, Scalar, parts_of, rewriter
from escodegen.physics.records import formulas_in, rewritten
from escodegen.proving.claims import Claim, Finding
from escodegen.proving.time_limit import OutOfTime, time_limit

SAMPLES = 400
_BEFORE_PROOF = 15
"""Enough to refute most false claims, which a search for a proof would take long over."""
PROOF_SECONDS = 30.0
GIVING_UP = (OutOfTime, sympy.BasePolynomialError, ArithmeticError, TypeError, ValueError, RecursionError)
"""What sympy raises on a formula that is beyond it."""


@dataclass(frozen=True)
class Verdict:
    formula: str
    claim: str
    outcome: str
    """"proved", "held on N samples", "undefined" or "refuted"."""
    counter_example: dict[str, list[float]] | None = None
    remark: str = ""
    """The values of the parameters that a proof is limited to, or what has no value."""

    @property
    def is_proved(self) -> bool:
        return self.outcome == "proved"

    def __str__(self) -> str:
        text = f"{self.formula.split(':')[1]} {self.claim}: {self.outcome}" + (
            f" ({self.remark})" if self.remark else ""
        )
        if self.counter_example:
            parts = (
                f"{name} = {', '.join(f'{v:.6g}' for v in values)}" for name, values in self.counter_example.items()
            )
            text += f", at {'; '.join(parts)}"
        return text


class Judge:
    """Of one record. It keeps each proof, with the parameters' values that it holds for."""

    def __init__(self, key: str, record: Any, claims_of: Callable[[Any], Iterable[Claim]]) -> None:
        self.key, self.record, self._claims_of = key, record, claims_of
        parts = parts_of(value for formula in formulas_in(record).values() for value in formula.values)
        self._parameters = [part for part in parts if isinstance(part, Parameter) and part.name.endswith(GIVEN)]
        self._lessened = {term for part in parts if part.is_Add and part.is_polynomial() for term in _lessened(part)}
        self._proofs: dict[int, set[Any]] = {}
        self._claims = cache(self._narrowed_claims)
        self._is_proved = cache(self._proof)
        self._verdicts = cache(self._judged)

    def _narrowed_claims(self, replacements: tuple[tuple[Scalar, Scalar], ...]) -> list[Claim]:
        return list(self._claims_of(rewritten(self.record, rewriter(dict(replacements).get))))

    def _ranges(self, values: Mapping[str, float]) -> Iterator[tuple[str, tuple[tuple[Scalar, Scalar], ...]]]:
        """From all that the parameters are declared to be, through γ > 1 where γ − 1 occurs, to just their values."""
        own = {p: name for name in values for p in self._parameters if p.name == argument_name(name)}
        yield "", ()
        if above := [p for p, name in own.items() if p in self._lessened and values[name] > 1]:
            words = ", ".join(f"{own[p]} > 1" for p in above)
            yield f"for {words}", tuple((p, 1 + Parameter(f"{p.name} less 1", positive=True)) for p in above)
        if own:
            words = ", ".join(f"{name} = {values[name]:g}" for name in dict.fromkeys(own.values()))
            yield f"for {words}", tuple((p, sympy.Rational(repr(values[name]))) for p, name in own.items())

    def _proof(self, number: int, replacements: tuple[tuple[Scalar, Scalar], ...]) -> bool:
        with suppress(*GIVING_UP), time_limit(PROOF_SECONDS / (3 if replacements else 1)):
            return self._claims(replacements)[number].is_proved()
        return False

    def _verdict(self, number: int, claim: Claim, values: Mapping[str, float]) -> Verdict:
        arguments, tried = {argument_name(name): value for name, value in values.items()}, list[int]()

        def search(numbers: range) -> Finding | None:
            with suppress(OutOfTime), time_limit(PROOF_SECONDS):
                return claim.search(arguments, numbers, tried)
            return None

        found = search(range(_BEFORE_PROOF))
        for remark, replacements in self._ranges(values) if tried and not found else ():
            if self._is_proved(number, replacements):
                self._proofs.setdefault(number, set()).add(replacements)
                return Verdict(self.key, claim.words, "proved", None, remark)
        if found := found or search(range(_BEFORE_PROOF, SAMPLES)):
            return Verdict(self.key, claim.words, found.outcome, found.example, found.remark)
        return Verdict(self.key, claim.words, f"held on {len(tried)} samples" if tried else "undefined")

    def _judged(self, values: tuple[tuple[str, float], ...]) -> list[Verdict]:
        try:
            with time_limit(PROOF_SECONDS):
                claims = self._claims(())
        except OutOfTime:
            return [Verdict(self.key, "can be checked in time", "held on 0 samples")]
        return [self._verdict(number, claim, dict(values)) for number, claim in enumerate(claims)]

    def __call__(self, values: Mapping[str, float]) -> list[Verdict]:
        return list(self._verdicts(tuple(values.items())))

    def covers(self, values: Mapping[str, float]) -> bool:
        """Whether every claim already has a proof that holds for these values."""
        ranges = {replacements for _, replacements in self._ranges(values)}
        return all(ranges & self._proofs.get(number, set()) for number in range(len(self._claims(()))))


def _lessened(total: Scalar) -> list[Scalar]:
    """The terms of a sum that has a constant of the other sign."""
    constant, terms = total.as_coeff_add()
    return [rest for factor, rest in (term.as_coeff_Mul() for term in terms) if constant * factor < 0]
