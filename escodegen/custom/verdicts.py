"""Judging claims about a user's formulas: first on random states in high precision, and then by proof."""

import random
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import mpmath
import sympy

from escodegen.errors import InputError
from escodegen.physics import gas
from escodegen.physics.algebra import IfLess, LogMean, LogRatio, Magnitude, Maximum, Minimum, Named, Scalar, Vector
from escodegen.physics.vanishing import vanishes
from escodegen.runtime.ranks import Ranks

SAMPLES = 400
_BEFORE_PROOF = 50
"""Enough to refute most false claims, which a search for a proof would take long over."""
PROOF_SECONDS = 30.0
_ROUNDING = 1e-14
"""A formula's Python floats, such as 1/3, are off by a little less than this."""

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: mpmath.fsum(terms),
    sympy.Mul: lambda *factors: mpmath.fprod(factors),
    sympy.Pow: mpmath.power,
    LogRatio: lambda a, b: mpmath.log(b) - mpmath.log(a),
    LogMean: lambda a, b: a if abs(b - a) < 1e-25 * a else (b - a) / (mpmath.log(b) - mpmath.log(a)),
    **dict.fromkeys((Magnitude, sympy.Abs), abs),
    **dict.fromkeys((Maximum, sympy.Max), max),
    **dict.fromkeys((Minimum, sympy.Min), min),
    **{getattr(sympy, name): getattr(mpmath, name) for name in ("exp", "log", "sin", "cos", "tanh", "atan")},
}


@dataclass(frozen=True)
class Claim:
    """That all `values` are zero; or, if it comes with `proves_sign`, that none is negative."""

    words: str
    values: Vector
    shown: Mapping[str, Vector]
    """What a counter-example reports."""
    proves_sign: Callable[[], bool] | None = None
    proves_zero: Callable[[], bool] | None = None
    """Where expanding the values would take too long."""


@dataclass(frozen=True)
class Verdict:
    formula: str
    claim: str
    outcome: str
    """"proved", "held on N samples" or "refuted"."""
    counter_example: dict[str, list[float]] | None = None

    @property
    def is_proved(self) -> bool:
        return self.outcome == "proved"

    def __str__(self) -> str:
        text = f"{self.formula.split(':')[1]} {self.claim}: {self.outcome}"
        if self.counter_example:
            parts = (
                f"{name} = {', '.join(f'{v:.6g}' for v in values)}" for name, values in self.counter_example.items()
            )
            text += f", at {'; '.join(parts)}"
        return text


def _evaluator(draw: Callable[[Scalar], float]) -> Callable[[Scalar], Any]:
    @cache
    def value(part: Scalar) -> Any:
        if isinstance(part, Named):
            return value(part.definition)
        if part.is_Symbol:
            return mpmath.mpf(draw(part))
        if part.is_Atom:
            return mpmath.mpmathify(part.evalf(mpmath.mp.dps))
        if part.func == IfLess:
            # The branch that is not taken may have no value.
            return value(part.args[2 if value(part.args[0]) < value(part.args[1]) else 3])
        if part.func not in _FUNCTIONS:
            raise InputError(f"uses {part.func.__name__}, which kernels cannot compute")
        result = _FUNCTIONS[part.func](*map(value, part.args))
        if not isinstance(result, mpmath.mpf) or not mpmath.isfinite(result):
            raise ArithmeticError
        return result

    return lambda expression: value(sympy.S.One * expression)


def _drawing(number: int, parameters: Mapping[str, float]) -> Callable[[Scalar], float]:
    """From states of ordinary size, through nearly equal ones, to ones that are decades apart."""
    spread = (0.5, 1.0, 0.01, 3.0, 1e-6)[number % 5]

    def draw(symbol: Scalar) -> float:
        generator = random.Random(f"{number} {symbol.name}")
        if symbol.name in parameters:
            return parameters[symbol.name]
        if symbol == gas.gamma:
            return generator.uniform(1.05, 1.7) if number else 1.4
        value = generator.gauss(0, spread)
        return float(mpmath.exp(value)) if symbol.is_nonnegative else value

    return draw


def _counter_example(claim: Claim, parameters: Mapping[str, float], samples: range) -> dict[str, list[float]] | None:
    for number in samples:
        value = _evaluator(_drawing(number, parameters))
        try:
            size = max(abs(value(term)) for part in claim.values for term in sympy.Add.make_args(part))
            worst = max((value(part) for part in claim.values), key=(lambda v: -v) if claim.proves_sign else abs)
        except ArithmeticError:
            size, worst = 0, mpmath.nan
        if not (-worst if claim.proves_sign else abs(worst)) <= _ROUNDING * size + 1e-35:
            shown = {name: [float(value(part)) for part in parts] for name, parts in claim.shown.items()}
            return shown if mpmath.isnan(worst) else {**shown, "defect": [float(worst)]}
    return None


class _OutOfTime(BaseException):
    """Not an Exception, which sympy's own handlers could swallow."""


@contextmanager
def _time_limit() -> Iterator[None]:
    """On this process's own CPU time. Only the main thread can be interrupted."""

    def stop(number: int, frame: Any) -> None:
        raise _OutOfTime

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, PROOF_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def _is_proved(claim: Claim) -> bool:
    try:
        with _time_limit():
            prove = claim.proves_sign or claim.proves_zero
            return prove() if prove else all(map(vanishes, claim.values))
    except (_OutOfTime, sympy.BasePolynomialError):
        return False


def judge(formula: str, claims: Iterable[Claim], parameters: Mapping[str, float]) -> list[Verdict]:
    verdicts = []
    for claim in claims:
        with mpmath.workdps(60):
            example = _counter_example(claim, parameters, range(_BEFORE_PROOF))
        is_proved = not example and _is_proved(claim)
        if not example and not is_proved:
            with mpmath.workdps(60):
                example = _counter_example(claim, parameters, range(_BEFORE_PROOF, SAMPLES))
        outcome = "refuted" if example else "proved" if is_proved else f"held on {SAMPLES} samples"
        verdicts.append(Verdict(formula, claim.words, outcome, example))
    return verdicts


def admitted(check: Callable[[], list[Verdict]], allow_unproved: bool, ranks: Ranks) -> list[dict[str, Any]]:
    """The root's verdicts as plain data. Raises InputError unless all are proofs or the user allows less."""

    def on_root() -> list[dict[str, Any]]:
        verdicts = check()
        doubts = [str(verdict) for verdict in verdicts if not verdict.is_proved]
        if doubts and not allow_unproved:
            raise InputError("\n".join([*doubts, "To run formulas that are not proved, pass allow_unproved=True"]))
        return list(map(asdict, verdicts))

    return ranks.from_root(on_root)
