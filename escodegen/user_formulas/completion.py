"""Deriving what a user has left out of a system, within a time limit. What cannot be derived is asked for by name."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from escodegen.deriving import entropy_flux, inverse, two_point_flux, wave_speed
from escodegen.deriving.charts import Derived, NotDerivedError
from escodegen.errors import InputError
from escodegen.expressions import argument_name
from escodegen.physics.laws import LEFT_OUT, Laws
from escodegen.proving.time_limit import time_limit
from escodegen.proving.verdicts import GIVING_UP
from escodegen.user_formulas.freezing import for_kernels

DERIVATION_SECONDS = 30.0
"""For each formula."""


class Completion:
    def __init__(self, name: str, laws: Laws, parameters: Mapping[str, float]) -> None:
        """A case's states need `conserved` at once."""
        self.name, self.laws, self.derived = name, laws, dict[str, Derived]()
        self._arguments = {argument_name(key): value for key, value in parameters.items()}
        if laws.primitives and not laws.conserved:
            self._derive("conserved", inverse.conserved)

    def _derive(self, role: str, method: Callable[[Laws], Derived]) -> None:
        try:
            with time_limit(DERIVATION_SECONDS):
                found = method(self.laws)
            self._check(found)
        except (NotDerivedError, InputError, NotImplementedError, *GIVING_UP) as error:
            reason = f"none was found in {DERIVATION_SECONDS:g} s"
            if isinstance(error, Exception):
                reason = str(error) if isinstance(error, NotDerivedError | InputError) else "sympy could not do it"
            raise InputError(f"{self.name}: {role} was not derived: {reason}; give {role}") from error
        change: dict[str, Any] = {role: found.formula}
        self.laws, self.derived[role] = replace(self.laws, **change), found

    def _check(self, found: Derived) -> None:
        """An integral or a root may be a function that no kernel has."""
        for_kernels("it", found.formula, self._arguments, {})

    def finish(self) -> Laws:
        # A system that gives both has always had Tadmor's flux, and must keep its numbers.
        prefers_tadmors = LEFT_OUT not in (self.laws.entropy_flux, self.laws.wave_speed) and not self.derived
        methods: dict[str, Callable[[Laws], Derived]] = {
            "entropy_flux": partial(entropy_flux.entropy_flux, parameters=self._arguments),
            "two_point_flux": lambda laws: two_point_flux.two_point_flux(laws, self._arguments, prefers_tadmors),
            "wave_speed": wave_speed.wave_speed,
        }
        for role, method in methods.items():
            if getattr(self.laws, role) in (None, LEFT_OUT):
                self._derive(role, method)
        return self.laws
