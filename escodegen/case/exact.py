"""The [exact] table, as far as every case must look at it. `exact_formulas` has the rest, which needs sympy."""

from collections.abc import Collection, Iterator

from escodegen import expressions
from escodegen.case.given import Given
from escodegen.case.sources import Sources
from escodegen.case.table import SPACE_AND_TIME, Table, idle
from escodegen.expressions import Tree

_JUMPS = {"<", "<=", "==", "sign", "floor", "ceil", "mod", "abs", "min", "max"}


def is_manufactured(root: Table) -> bool:
    return root.table("exact").flag("manufactured", False)


def state_table(root: Table) -> Table:
    """Empty if there is no [exact]."""
    table = root.table("exact")
    state = Table(
        table.source, table.path, {k: v for k, v in table.values.items() if k != "manufactured"}, table.constants
    )
    if "exact" in root and not state.values:
        raise root.error("exact", "needs a state, with the keys of [initial]")
    return state


def _operations(tree: Tree) -> set[str]:
    return {tree[0]}.union(*map(_operations, tree[1:])) if isinstance(tree, tuple) else set()


def cautions(root: Table, state: Collection[Given], sources: Sources) -> Iterator[str]:
    if not is_manufactured(root):
        return
    for item in {item.table.name(item.key): item for item in state if _operations(item.tree) & _JUMPS}.values():
        yield item.table.about(item.key, "may have a jump or a kink, which the manufactured source does not see")
    for item in {item.key: item for item in sources.given if item.table.path == "source"}.values():
        if item.key not in ("force", "acceleration") and expressions.names_in(item.tree) <= set(SPACE_AND_TIME):
            yield from idle(item.table, (item.key,), "with exact.manufactured, whose source takes it back")
    if set(root.table("sponge").values) - {"strength"}:
        yield root.table("sponge").about("strength", "pulls towards the exact state, since that is manufactured")
