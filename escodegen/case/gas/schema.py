"""The keys of a gas's case."""

from collections.abc import Mapping

from escodegen.case.gas import boundaries, turbulence
from escodegen.case.gas.equations import Gas
from escodegen.case.gas.fluid import STATE_KEYS, read_fluid
from escodegen.case.gas.sources import SOURCE_KEYS
from escodegen.case.gas.tracers import tracer_names
from escodegen.case.schema import CaseSchema
from escodegen.case.scheme import SCHEME_KEYS, read_scheme
from escodegen.case.table import Table
from escodegen.compiler import Model
from escodegen.errors import InputError
from escodegen.physics.carried import Carried
from escodegen.physics.spalart_allmaras import NU_TILDE, WALL_DISTANCE
from escodegen.runtime.wall_distance import NodalArray, WallDistance


class GasSchema(CaseSchema):
    def __init__(
        self,
        tracers: tuple[str, ...] = (),
        carried: tuple[Carried, ...] = (),
        nodal_arrays: Mapping[str, NodalArray] = {},
        is_turbulent: bool = False,
    ) -> None:
        self.carried, self.nodal_arrays = carried, nodal_arrays
        names = (*tracers, *(record.name for record in carried), *[NU_TILDE] * is_turbulent)
        self.tables = {
            "gas": ("gamma", "gas_constant", "viscosity", "prandtl"),
            "freestream": (*STATE_KEYS, "mach", "reynolds", "kelvin", "angle_of_attack", "lift_axis"),
            "tracers": tracers,
            "turbulence": turbulence.KEYS,
            "scheme": SCHEME_KEYS,
            "initial": (*STATE_KEYS, *names),
            "exact": (*STATE_KEYS, *names, "manufactured"),
            "source": (*SOURCE_KEYS, *names),
            "sponge": ("strength", *STATE_KEYS, *names),
            "output": ("forces", "reference_area", "reference_length", "moment_centre"),
        }
        self.boundary_keys = {
            kind: keys + names if kind in ("wall", "inflow", "farfield") else keys
            for kind, keys in boundaries.KEYS.items()
        }

    def opened(self, root: Table) -> "GasSchema":
        """A case for other equations is told apart from one with a misspelt key."""
        initial, result = (
            root.table("initial" if "initial" in root else "exact"),
            GasSchema(tracer_names(root), self.carried, self.nodal_arrays, "turbulence" in root),
        )
        if "gas" not in root and "freestream" not in root and set(STATE_KEYS).isdisjoint(initial.values):
            try:
                initial.allow(*result.tables[initial.path])
            except InputError as error:
                raise InputError(f"{error} A case for your own system needs --physics FILE.py") from None
        return result

    def scheme(self, table: Table) -> Model:
        return read_scheme(table)

    def equations(self, root: Table, dimension: int) -> Gas:
        fluid, table = read_fluid(root, dimension), root.table("tracers")
        schmidt = {name: table.table(name).number("schmidt", 1.0, above=0) for name in table.values}
        if model := turbulence.read_turbulence(root, fluid, dimension):
            arrays: dict[str, NodalArray] = {**self.nodal_arrays, WALL_DISTANCE: WallDistance(model.walls)}
            return Gas(fluid, dimension, schmidt, (*self.carried, model.record), arrays, model)
        return Gas(fluid, dimension, schmidt, self.carried, self.nodal_arrays)


GAS = GasSchema()
