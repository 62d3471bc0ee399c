"""One test for all the logarithmic means of a tile, in place of a branch at each.

A first loop takes their quotients f, and the largest f². That chooses one of three loops: a short series if the tile is
calm, the whole series if it is smooth, and logarithms if it is rough. The rest of the formula then has no branch.

Each loop gives a lane just what a shorter one would have. So no result depends on its neighbours in a vector, not even
by rounding, and a run repeats bit for bit whatever its unused lanes hold.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import sympy
from pymbolic.primitives import Comparison

from escodegen.compiler.dataflow import all_reads, needed, replaced, variable
from escodegen.compiler.logarithms import CALM_LIMIT, SERIES_LIMIT, Seldom, SeldomOther, polynomial
from escodegen.compiler.skeleton import Index, Place, Skeleton, Statement
from escodegen.physics.algebra import IfLess, Scalar

_LIMITS = {"calm": {"is_not_calm": CALM_LIMIT, "is_rough": SERIES_LIMIT}, "smooth": {"is_rough": SERIES_LIMIT}}
_SERIES_AT_ONCE = 10


@dataclass(frozen=True)
class Pass:
    """One loop over the points of a tile."""

    statements: list[Statement]
    conditions: tuple[Index, ...] = ()
    most_unrolled: int | None = None


def _series(body: list[Statement]) -> dict[str, tuple[Statement, Scalar, Seldom]]:
    """By variable, the statements that give a constant multiple of a logarithmic mean's factor."""
    result = {}
    for item in (item for item in body if item.kind == "real" and variable(item)):
        if type(item.value) is Seldom:
            result[variable(item)] = item, sympy.S.One, item.value
        elif item.value.is_Mul:
            multiple, rest = item.value.as_independent(*item.value.atoms(Place))
            if isinstance(rest, Place) and rest.name in result:
                _, earlier, factor = result[rest.name]
                result[variable(item)] = item, multiple * earlier, factor
    return result


def in_tiers(
    skeleton: Skeleton, body: list[Statement], cut: Callable[[list[Statement]], list[Pass]]
) -> list[Pass | Statement]:
    """A statement outside a pass runs once for the tile. It is empty without such a mean, or if one needs another."""
    limits, series = _LIMITS.get(body[0].loops[-1].series), _series(body)
    squares = list(dict.fromkeys(factor.args[0] for *_, factor in series.values()))
    early = needed(body, map(str, squares))
    made_early = {variable(item) for item in early if item.kind == "real"}
    if not limits or not early or made_early & series.keys():
        return []
    late = needed(body, [""], made_early | series.keys())
    wanted = [parts for name, parts in series.items() if name in all_reads(late)]

    def once(kind: str, target: Index, value: Scalar) -> Statement:
        return Statement(kind, (), target, value, body[0].conditions)

    largest, first = skeleton.variable("largest_f_squared"), cut(early)
    first[-1].statements.append(once("real", largest, reduce(lambda a, b: IfLess(a, b, b, a), [*squares, largest])))
    steps: list[Pass | Statement] = [once("real", largest, sympy.S.Zero), *first]
    is_beyond: tuple[Index, ...] = ()
    values: list[Scalar] = []
    for name, limit in limits.items():
        longer = [
            polynomial(multiple, factor, skeleton.model.dtype, limit == CALM_LIMIT) for _, multiple, factor in wanted
        ]
        choices = zip(wanted, longer, values, strict=False)
        values = [IfLess(CALM_LIMIT, factor.args[0], new, old) for (*_, factor), new, old in choices] or longer
        excess, flag = skeleton.variable("excess"), skeleton.flag(name)
        steps += [once("real", excess, largest - limit), once("test", flag, excess)]
        tier = [replace(item, value=value) for (item, *_), value in zip(wanted, values, strict=True)]
        steps.append(Pass(tier, (*is_beyond, Comparison(flag, "==", 0)), _SERIES_AT_ONCE))
        is_beyond = (Comparison(flag, "!=", 0),)

    # A rough tile begins again, so that the others need keep nothing for it.
    tier = [
        replace(item, value=SeldomOther(factor.args[0], near, multiple * factor.far()))
        for (item, multiple, factor), near in zip(wanted, values, strict=True)
    ]
    inputs = [item for item in needed(body, all_reads(tier)) if item.kind == "real"]
    again = {
        place: skeleton.variable(place.name.rpartition("_")[0])
        for place in dict.fromkeys(item.target for item in inputs)
    }
    return [*steps, Pass([replaced(item, again) for item in (*inputs, *tier)], is_beyond, 1), *cut(late)]
