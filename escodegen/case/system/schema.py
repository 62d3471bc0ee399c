"""The case file of a user's system: its keys are the names of its fields."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from escodegen.case.names import unusable
from escodegen.case.schema import CaseSchema
from escodegen.case.scheme import SCHEME_KEYS, read_scheme
from escodegen.case.system.equations import SystemEquations
from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.errors import InputError
from escodegen.physics.laws import Laws
from escodegen.physics.records import UserFormulas


class SystemSchema(CaseSchema):
    """`check_values` raises if the system may not have these parameters. `record` gives its laws in full."""

    def __init__(
        self,
        equations: SystemEquations,
        key: str,
        check_values: Callable[[Mapping[str, float]], None],
        record: Callable[[], Laws],
    ) -> None:
        self.defaults, self.key, self.check_values, self.record = equations, key, check_values, record
        state = tuple(dict.fromkeys(equations.fields + equations.laws.primitive_names))
        self.is_line = equations.is_line
        self.tables = {
            "parameters": tuple(equations.user_parameters),
            "scheme": tuple(name for name in SCHEME_KEYS if name != "flux"),
            "initial": state,
            "exact": (*state, "manufactured"),
            "source": equations.fields,
            "sponge": ("strength", *state),
            **({"coefficients": equations.extras} if equations.extras else {}),
        }
        self.boundary_keys = {"wall": (), "given": (*state, "penalty"), "outflow": ()}

    def opened(self, root: Table) -> "SystemSchema":
        """The parameters are constants of the case's expressions too."""
        equations = self.defaults
        for name in unusable(equations.names, equations.user_parameters):
            raise InputError(
                f"{equations.name}: to run from a case, the field {name!r} needs another name: one of letters, "
                "digits and _, which no parameter, key, function or output column has"
            )
        for name in set(equations.names) & set(root.table("constants").values):
            raise root.table("constants").error(name, "has the name of one of the fields")
        values, table = dict(equations.user_parameters), root.table("parameters").allow(*self.tables["parameters"])
        for name in table.values:
            values[name] = table.number(name)
            try:
                self.check_values(values)
            except InputError:
                raise table.error(name, f"is not what {equations.name} declares it to be") from None
        root.constants.update(values)
        return self

    def scheme(self, table: Table) -> Model:
        laws, name, model = self.record(), self.defaults.name, read_scheme(table)
        if laws.dissipation and "dissipation" in table:
            raise table.error("dissipation", f"cannot be given together with the dissipation of {name}")
        if model.is_adaptive and (laws.nonconservative or laws.coefficients):
            raise table.error("volume", f"would upset the balance of {name}'s coefficients or non-conservative term")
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
            user_formulas=UserFormulas({self.key: laws}),
        )

    def equations(self, root: Table, dimension: int) -> SystemEquations:
        equations, table = self.defaults, root.table("coefficients")
        if dimension != max(equations.laws.dimension, 2):
            problem = f"has {equations.laws.dimension} dimensions, and the mesh has {dimension}"
            raise InputError(f"{root.source}: {equations.name} {problem}")
        equations = replace(
            equations,
            user_parameters={name: root.constants.get(name, v) for name, v in equations.user_parameters.items()},
        )
        for name in equations.extras if equations.initial_function is None else ():
            if name not in table:
                raise table.error(name, f"is required, since {equations.name} has that coefficient")
            equations = replace(
                equations,
                coefficients={**equations.coefficients, name: equations.reader.given(table, name, ("x", "y", "z"))},
            )
        return equations
