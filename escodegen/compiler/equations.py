"""The equations that a model names."""

from escodegen.compiler.records import Model
from escodegen.physics.carried import tracer
from escodegen.physics.carrying import CarryingGas
from escodegen.physics.dissipation import DISSIPATIONS
from escodegen.physics.equations import Equations
from escodegen.physics.fluxes import FLUXES
from escodegen.physics.navier_stokes import NavierStokes, viscosity_law
from escodegen.physics.system import DerivedSystem
from escodegen.physics.user_gas import UserWall


def _without_source(model: Model) -> Equations:
    records, is_damped = dict(model.user_formulas.records if model.user_formulas else {}), model.dissipation != "none"
    if model.system:
        return DerivedSystem(model.dimension, records[model.system[0]], is_damped)
    flux, dissipation = (FLUXES | records)[model.flux], (DISSIPATIONS | records)[model.dissipation]
    walls = {key: record.condition for key, record in records.items() if isinstance(record, UserWall)}
    viscosity = viscosity_law(model.viscosity)
    gas = NavierStokes(model.dimension, flux, dissipation, viscosity, model.is_limited, walls, model.is_smooth)
    given = {record.name: record for record in model.carried}
    fields = [given.get(name) or tracer(name, number) for number, name in enumerate(model.tracers)]
    return CarryingGas(gas, fields, is_damped) if fields else gas


def equations_of(model: Model) -> Equations:
    system = _without_source(model)
    system.forcing, system.source_names = model.forcing, model.source_names
    return system
