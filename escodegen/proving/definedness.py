"""The claim that formulas have a real value at every admissible state."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import sympy

from escodegen.physics.algebra import IfLess, LogMean, LogRatio, Magnitude, Named, Scalar, Vector, inputs_of, parts_of
from escodegen.physics.calculus import Divided
from escodegen.proving import samples
from escodegen.proving.claims import Claim, Finding
from escodegen.proving.signs import is_nonnegative, is_nonzero, is_positive

WORDS = "is defined on all admissible states"
_TESTS = {"positive": is_positive, "non-negative": is_nonnegative, "non-zero": is_nonzero}
_PLAIN_SAMPLES = 12


class Guard(NamedTuple):
    """In this branch, `smaller` < `larger`; or ≤, unless it is strict."""

    smaller: Scalar
    larger: Scalar
    is_strict: bool


class Need(NamedTuple):
    value: Scalar
    kind: str
    guards: tuple[Guard, ...]


def _own_needs(part: Scalar) -> Iterator[tuple[Scalar, str]]:
    if part.is_Pow and part.exp.is_Integer:
        yield from ([(part.base, "non-zero")] if part.exp < 0 else [])
    elif part.is_Pow:
        yield part.base, "non-negative" if is_positive(part.exp) else "positive"
    elif isinstance(part, sympy.log | LogMean | LogRatio):
        yield from ((argument, "positive") for argument in part.args)
    elif part.is_Atom and not part.is_Symbol and not part.is_real:
        yield sympy.S.Zero, "non-zero"


def needs_of(values: Vector) -> list[Need]:
    """Each after those of its own parts."""
    seen, found = set(), {}

    def visit(part: Scalar, guards: tuple[Guard, ...]) -> None:
        if (part, guards) in seen or (part, ()) in seen:
            return
        seen.add((part, guards))
        arguments = [part.definition] if isinstance(part, Named) else part.args
        if isinstance(part, Divided):
            arguments = [*arguments[:4], arguments[-1]]
        branches = {}
        if part.func == IfLess:
            branches = {2: Guard(arguments[0], arguments[1], True), 3: Guard(arguments[1], arguments[0], False)}
        for place, argument in enumerate(arguments):
            visit(argument, (*guards, branches[place]) if place in branches else guards)
        found.update(dict.fromkeys(Need(value, kind, guards) for value, kind in _own_needs(part)))

    for value in values:
        visit(sympy.S.One * value, ())
    return list(found)


def _by_guard(need: Need, guard: Guard) -> bool:
    margin, test = guard.larger - guard.smaller, _TESTS[need.kind]
    # The value is the margin, which is known to have this sign, times a factor or plus a term.
    known = sympy.Dummy(**{"positive" if guard.is_strict else "nonnegative": True})
    if test(need.value - margin + known) or test(need.value / margin * known):
        return True
    if need.kind != "non-zero" or not (is_nonnegative if guard.is_strict else is_positive)(guard.smaller):
        return False
    larger = guard.larger.definition if isinstance(guard.larger, Named) else guard.larger
    root = larger.args[0] if larger.func == Magnitude or (larger.is_Pow and larger.exp.is_positive) else larger
    return is_nonzero(sympy.cancel(need.value / root))


def _is_met(need: Need) -> bool:
    return _TESTS[need.kind](need.value) or any(_by_guard(need, guard) for guard in need.guards)


def holds_but_for_parameters(formulas: Mapping[str, Vector]) -> bool:
    """A need such as γ − 1 ≠ 0 is left to the parameters' values."""
    return all(_is_met(need) for values in formulas.values() for need in needs_of(values) if inputs_of(need.value))


def _between(first: samples.Draw, second: samples.Draw, share: float, symbol: Scalar) -> Any:
    return (1 - share) * first(symbol) + share * second(symbol)


@dataclass(frozen=True)
class Defined(Claim):
    formulas: Mapping[str, Vector] = field(default_factory=dict)
    """By what a message calls them."""

    @cached_property
    def _needs(self) -> dict[str, list[Need]]:
        return {name: needs_of(values) for name, values in self.formulas.items()}

    def is_proved(self) -> bool:
        return all(map(_is_met, dict.fromkeys(need for needs in self._needs.values() for need in needs)))

    def _fault(self, value: Callable[[Scalar], Any]) -> Finding | None:
        for name, values in self.formulas.items():
            try:
                for part in values:
                    value(part)
            except OverflowError:
                continue
            except ArithmeticError as error:
                is_quotient = isinstance(error, ZeroDivisionError) or {sympy.nan, sympy.zoo} & {*parts_of(values)}
                cause = "divides by zero" if is_quotient else "takes a root or a logarithm of what is not positive"
                example = self.example(value)
                first, second, *_ = *example.values(), None
                if is_quotient and first == second:
                    cause = "is 0/0 between equal states"
                return Finding("undefined", example, f"{name} {cause}")
        return None

    def _crossing(self, name: str, divisor: Scalar, below: samples.Draw, above: samples.Draw) -> Finding | None:
        """The zero between two states at which a denominator has opposite signs. A jump across zero is none."""
        if not samples.confirmed(lambda value: value(divisor) <= 0, below):
            return None
        ends = [0.0, 1.0]
        for _ in range(50):
            value = samples.Evaluator(partial(_between, below, above, sum(ends) / 2))
            ends[bool(value(divisor) > 0)] = sum(ends) / 2
        size = max(abs(samples.Evaluator(draw)(divisor)) for draw in (below, above))
        is_zero = abs(value(divisor)) < 1e-9 * size
        return Finding("undefined", self.example(value), f"{name} divides by zero") if is_zero else None

    def search(self, parameters: Mapping[str, float], numbers: Iterable[int], tried: list[int]) -> Finding | None:
        draws = [(number, samples.drawing(number, parameters)) for number in numbers]
        plain = [(-1, samples.plain_drawing(number, parameters)) for number in range(0 if tried else _PLAIN_SAMPLES)]
        divisors = {
            need.value: name
            for name, needs in self._needs.items()
            for need in needs
            if need.kind == "non-zero" and not need.guards
        }
        by_sign: dict[tuple[Scalar, bool], samples.Draw] = {}
        for number, draw in plain + draws:
            value = samples.Evaluator(draw)
            try:
                for part in self.domain:
                    value(part)
                if self._fault(value) and (found := samples.confirmed(self._fault, draw)):
                    return found
                for divisor in list(divisors):
                    by_sign[divisor, value(divisor) > 0] = draw
                    if (divisor, False) in by_sign and (divisor, True) in by_sign:
                        name = divisors.pop(divisor)
                        if found := self._crossing(name, divisor, by_sign[divisor, False], by_sign[divisor, True]):
                            return found
            except ArithmeticError:
                continue
            tried += [number] if number >= 0 else []
        return None


def defined(formulas: Mapping[str, Vector], shown: Mapping[str, Vector], domain: Vector = ()) -> Defined:
    return Defined(WORDS, (), shown, domain=domain, formulas=formulas)
