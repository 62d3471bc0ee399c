"""The [constants] table."""

import keyword
from graphlib import CycleError, TopologicalSorter

from escodegen import expressions
from escodegen.case.table import SPACE_AND_TIME, Table


def read_constants(table: Table) -> None:
    """Each may use any of the others, wherever it stands."""
    spelt: dict[str, str] = {}
    for name in table.values:
        spelling = expressions.spelling(name)
        if not name.isidentifier() or keyword.iskeyword(spelling):
            raise table.error(name, "is not a name that an expression can use")
        if spelling in (*SPACE_AND_TIME, "T", "pi", *expressions.FUNCTIONS):
            raise table.error(name, "has a name that expressions already use")
        if spelling in map(expressions.spelling, table.constants):
            raise table.error(name, f"has the name of a parameter of the system; set parameters.{name} instead")
        if spelt.setdefault(spelling, name) != name:
            raise table.error(name, f"is the same name as {spelt[spelling]!r} to an expression")
    uses = {name: expressions.names_in(table.expression(name, variables=table.values)) for name in table.values}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise table.error(circle[0], f"depends on itself: {' uses '.join(circle)}") from None
    for name in order:
        table.constants[name] = table.number(name)
