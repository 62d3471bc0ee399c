"""The [source] and [sponge] tables, as the kernels take them."""

import math
from dataclasses import dataclass, field
from functools import reduce

from escodegen import expressions
from escodegen.case.fluid import Fluid, Given, given
from escodegen.case.table import SPACE_AND_TIME, Table
from escodegen.expressions import STATE_NAMES, Tree, apply

SOURCE_KEYS = ("density", "momentum", "energy", "force", "acceleration", "bulk_velocity")


@dataclass
class Sources:
    """dq/dt gains s − σq + `formulas`. What does not depend on the state is computed once, or once for each time."""

    data: list[Tree] = field(default_factory=list)
    """In x and t: s + σ q_target, σ, and then the formulas' data_0, data_1, …"""
    formulas: tuple[Tree, ...] = ()
    numbers: dict[str, float] = field(default_factory=dict)
    """The formulas' constants, which so change no kernel."""
    given: list[Given] = field(default_factory=list)
    """As the case wrote them."""
    bulk_velocity: tuple[float, ...] = ()


def _uses_state(tree: Tree) -> bool:
    return bool(expressions.names_in(tree) & set(STATE_NAMES))


def _sum(*terms: Tree) -> Tree:
    return reduce(lambda a, b: apply("+", a, b), [term for term in terms if term != 0] or [0.0])


def _product(first: Tree, second: Tree) -> Tree:
    return 0.0 if 0 in (first, second) else apply("*", first, second)


def _bulk_velocity(table: Table, dimension: int) -> tuple[float, ...]:
    if "bulk_velocity" not in table:
        return ()
    is_vector = isinstance(table.get("bulk_velocity"), list)
    along_x = () if is_vector else (table.number("bulk_velocity"), *(0.0,) * (dimension - 1))
    velocity = along_x or table.point("bulk_velocity", dimension)
    if not any(velocity):
        raise table.error("bulk_velocity", "must not be zero, since it gives the force's direction")
    return velocity


def read_sources(root: Table, fluid: Fluid, dimension: int) -> Sources:
    table, sponge, result = root.table("source"), root.table("sponge"), Sources()
    variables = [*SPACE_AND_TIME, *(name for name in STATE_NAMES if name not in table.constants)]
    extra: dict[Tree, str] = {}

    def read(key: str) -> list[Tree]:
        if key in ("density", "energy"):
            trees = [table.expression(key, 0.0, variables)]
        else:
            trees = list(table.vector(key, dimension, (0.0,) * dimension, variables))
        result.given += [Given(table, key, tree) for tree in trees if tree != 0]
        return trees

    def number(value: float) -> Tree:
        name = f"number_{len(result.numbers)}"
        result.numbers[name] = value
        return name

    def compiled(tree: Tree) -> Tree:
        if isinstance(tree, float):
            return number(tree) if tree else 0.0
        if not _uses_state(tree):
            return extra.setdefault(tree, f"data_{len(extra)}")
        if isinstance(tree, str):
            return tree
        # A constant exponent stays, since a square is far cheaper than a power.
        is_power = tree[0] == "pow" and isinstance(tree[2], float)
        return ("pow", compiled(tree[1]), tree[2]) if is_power else (tree[0], *map(compiled, tree[1:]))

    rates = [*read("density"), *read("momentum"), *read("energy")]
    forces = [
        _sum(compiled(force), _product("rho", compiled(acceleration)))
        for force, acceleration in zip(read("force"), read("acceleration"), strict=True)
    ]
    result.bulk_velocity = _bulk_velocity(table, dimension)
    if result.bulk_velocity:
        direction = (part / math.hypot(*result.bulk_velocity) for part in result.bulk_velocity)
        forces = [_sum(force, _product("drive", compiled(part))) for force, part in zip(forces, direction, strict=True)]
        result.numbers["drive"] = 0.0
    work = _sum(*map(_product, "uvw", forces))
    formulas = [
        _sum(compiled(rate) if _uses_state(rate) else 0.0, more)
        for rate, more in zip(rates, [0.0, *forces, work], strict=True)
    ]
    result.formulas = tuple(formulas) if any(tree != 0 for tree in formulas) else ()

    trees = [*(0.0 if _uses_state(rate) else rate for rate in rates), 0.0]
    if sponge.values:
        sponge.get("strength")
        strength, target = given(sponge, "strength", 0.0, "non-negative"), fluid.state(sponge, dimension)
        pulls = [apply("*", strength.tree, part) for part in fluid.conserved(*(item.tree for item in target))]
        trees = [*(apply("+", tree, pull) for tree, pull in zip(trees, pulls, strict=False)), strength.tree]
        result.given += [*target, strength]
    if result.formulas or any(tree != 0 for tree in trees):
        result.data = [*trees, *extra]
    return result
