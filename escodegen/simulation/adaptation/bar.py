"""From the estimates of an adaptation's cycles to an error bar (docs/method.md, "The error bar")."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

Cycle = dict[str, Any]
"""A row of adapt.csv."""

_SAFETY = 1.25
"""Roache's (1994), for a rate that has been observed."""
_UNKNOWN, _AT_A_TAIL, _SLOWEST = 0.6, 0.75, 0.9
"""Shares of the error that a halving leaves. At a shock it is 0.5, and at the NACA 0012's tail 0.72."""


def _factor(rate: float, order: int) -> float:
    """The error over what the next order removes of it, if a halving leaves `rate` of it.

    At a singular point, an order resolves what lies beyond its first node, at about h/p(p + 1).
    """
    return 1 / (1 - rate ** math.log2((order + 2) / order))


def bar_of(cycles: Sequence[Cycle], order: int) -> float:
    """Of the last: all that the next order changes, and the most of three guesses at what later ones would."""
    last = cycles[-1]
    rates = [min(new["gross"] / (old["gross"] or math.inf), _SLOWEST) for old, new in pairwise(cycles[-3:])]
    # One fast fall can hide a part that falls slowly.
    rate = max([_UNKNOWN, _UNKNOWN, *rates][-2:])
    guesses = [
        _factor(rate, order) * abs(last["correction"]),
        (_factor(_AT_A_TAIL, order) - 1) * last["gross_at_corners"],
        # The values themselves show what all the estimates may be missing.
        abs(last["value"] - cycles[-2]["value"]) * rates[-1] / (1 - rates[-1]) if rates else 0.0,
    ]
    return _SAFETY * (last["gross"] + max(guesses))
