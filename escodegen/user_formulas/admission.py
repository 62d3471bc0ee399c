"""Whether a user's formulas may run."""

import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from escodegen.errors import CaseWarning, InputError
from escodegen.proving.verdicts import Verdict
from escodegen.proving.wave_samples import NOT_CONVEX
from escodegen.runtime.ranks import Ranks


def admitted(check: Callable[[], list[Verdict]], allow_unproved: bool, ranks: Ranks) -> list[dict[str, Any]]:
    """The root's verdicts as plain data. Raises InputError unless all are proofs or the user allows less."""

    def on_root() -> list[dict[str, Any]]:
        verdicts = check()
        doubts = [str(verdict) for verdict in verdicts if not verdict.is_proved]
        if doubts and not allow_unproved:
            raise InputError("\n".join([*doubts, "To run formulas that are not proved, pass allow_unproved=True"]))
        return list(map(asdict, verdicts))

    return ranks.from_root(on_root)


def doubts_in(verdicts: list[dict[str, Any]]) -> list[str]:
    found = [Verdict(**item) for item in verdicts]
    return [
        *(f"Not proved, and let through by allow_unproved: {verdict}" for verdict in found if not verdict.is_proved),
        *(f"{verdict.formula.split(':')[1]}: {NOT_CONVEX}" for verdict in found if NOT_CONVEX in verdict.remark),
    ]


def admitted_for_export(check: Callable[[], list[Verdict]], allow_unproved: bool, ranks: Ranks) -> list[dict[str, Any]]:
    verdicts = admitted(check, allow_unproved, ranks)
    for line in doubts_in(verdicts) if ranks.is_root else []:
        warnings.warn(line, CaseWarning, stacklevel=4)
    return verdicts
