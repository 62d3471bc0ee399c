"""The case file of a user's system: its keys are the names of its fields."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from escodegen.case.medium import Vocabulary
from escodegen.case.names import unusable
from escodegen.case.scheme import SCHEME_KEYS, read_scheme
from escodegen.case.system.equations import SystemMedium
from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.errors import InputError
from escodegen.physics.laws import Laws
from escodegen.physics.records import Own


class SystemVocabulary(Vocabulary):
    """`check_values` raises if the system may not have these parameters. `record` gives its laws in full."""

    def __init__(
        self,
        medium: SystemMedium,
        key: str,
        check_values: Callable[[Mapping[str, float]], None],
        record: Callable[[], Laws],
    ) -> None:
        self.defaults, self.key, self.check_values, self.record = medium, key, check_values, record
        state = tuple(name for name in medium.names if name not in medium.extras)
        self.is_line = medium.is_line
        self.tables = {
            "parameters": tuple(medium.parameters),
            "scheme": tuple(name for name in SCHEME_KEYS if name != "flux"),
            "initial": state,
            "source": medium.fields,
            "sponge": ("strength", *state),
            **({"coefficients": medium.extras} if medium.extras else {}),
        }
        self.boundary_keys = {"wall": (), "given": (*state, "penalty"), "outflow": ()}

    def opened(self, root: Table) -> "SystemVocabulary":
        """The parameters are constants of the case's expressions too."""
        medium = self.defaults
        for name in unusable(medium.names, medium.parameters):
            raise InputError(
                f"{medium.name}: to run from a case, the field {name!r} needs another name: one of letters, "
                "digits and _, which no parameter, key, function or output column has"
            )
        for name in set(medium.names) & set(root.table("constants").values):
            raise root.table("constants").error(name, "has the name of one of the fields")
        values, table = dict(medium.parameters), root.table("parameters").allow(*self.tables["parameters"])
        for name in table.values:
            values[name] = table.number(name)
            try:
                self.check_values(values)
            except InputError:
                raise table.error(name, f"is not what {medium.name} declares it to be") from None
        root.constants.update(values)
        return self

    def scheme(self, table: Table) -> Model:
        laws, name, model = self.record(), self.defaults.name, read_scheme(table)
        if laws.dissipation and "dissipation" in table:
            raise table.error("dissipation", f"cannot be given together with the dissipation of {name}")
        if model.only_limits and set(laws.positive) <= set(laws.coefficients):
            raise table.error("shock_capturing", f"has no effect, since {name} declares no field positive")
        if model.captures_shocks and "blending" in self.defaults.names:
            raise table.error("shock_capturing", f"writes an array 'blending', which is a field of {name}")
        return replace(
            model,
            dimension=max(laws.dimension, 2),
            flux=self.key,
            dissipation=table.choice("dissipation", ("lax-friedrichs", "none"), "lax-friedrichs"),
            viscosity="matrices" if laws.diffusion else None,
            system=(self.key, len(laws.names)),
            coefficient_count=len(laws.coefficients),
            own=Own({self.key: laws}),
        )

    def medium(self, root: Table, dimension: int) -> SystemMedium:
        medium, table = self.defaults, root.table("coefficients")
        if dimension != max(medium.laws.dimension, 2):
            problem = f"has {medium.laws.dimension} dimensions, and the mesh has {dimension}"
            raise InputError(f"{root.source}: {medium.name} {problem}")
        medium = replace(medium, values={name: root.constants.get(name, v) for name, v in medium.values.items()})
        for name in medium.extras * (medium.start is None):
            if name not in table:
                raise table.error(name, f"is required, since {medium.name} has that coefficient")
            medium = replace(
                medium, coefficients={**medium.coefficients, name: medium.given(table, name, ("x", "y", "z"))}
            )
        return medium
