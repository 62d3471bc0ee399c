"""The [constants] table."""

import keyword
import unicodedata

from escodegen import expressions
from escodegen.case.table import SPACE_AND_TIME, Table


def read_constants(table: Table) -> None:
    """Each may use those before it."""
    for name in table.values:
        if not name.isidentifier() or keyword.iskeyword(name):
            raise table.error(name, "is not a name that an expression can use")
        if name in (*SPACE_AND_TIME, "T", "pi", *expressions.FUNCTIONS):
            raise table.error(name, "has a name that expressions already use")
        if name in table.constants:
            raise table.error(name, f"has the name of a parameter of the system; set parameters.{name} instead")
        table.constants[unicodedata.normalize("NFKC", name)] = table.number(name)
