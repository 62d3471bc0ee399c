"""The equations that a model names."""

from dataclasses import replace

from escodegen.compiler.records import Model
from escodegen.physics import registry
from escodegen.physics.equations import Equations
from escodegen.physics.navier_stokes import NavierStokes


def equations_of(model: Model) -> Equations:
    if model.system:
        return replace(registry.find(model.system[0], {}), is_damped=model.dissipation != "none", forcing=model.forcing)
    formulas = model.flux, model.dissipation, model.viscosity
    return replace(NavierStokes.from_names(model.dimension, *formulas, model.is_limited), forcing=model.forcing)
