"""Which names a user may give to a field or a tracer."""

import keyword
import re
from collections.abc import Collection, Iterator

from escodegen import expressions
from escodegen.case.table import SPACE_AND_TIME
from escodegen.one_sided_data import INSIDE_NAMES
from escodegen.output.tables import COMMON_COLUMNS, STEADY_COLUMNS

_TAKEN = (
    *(*SPACE_AND_TIME, "pi", *expressions.NORMAL_NAMES, *expressions.FUNCTIONS, *COMMON_COLUMNS, *STEADY_COLUMNS),
    *("type", "penalty", "strength", "probe", "boundary", "points", "connectivity", "offsets", "types"),
    *INSIDE_NAMES.values(),
)
"""By expressions, by keys beside the fields', and by the output files."""


def unusable(names: Collection[str], others: Collection[str]) -> Iterator[str]:
    taken = set(map(expressions.spelling, {*_TAKEN, *others, *expressions.derivative_names(names)}))
    for name in names:
        spelt = expressions.spelling(name)
        is_word = name.isidentifier() and spelt.isidentifier() and not keyword.iskeyword(spelt)
        if not is_word or spelt in taken or re.match(r"min_|(data|number)_\d+$", spelt):
            yield name
        taken.add(spelt)
