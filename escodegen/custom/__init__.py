"""Your own physics, in sympy. The names in `__all__` are public; docs/own_physics.md explains them."""

from escodegen.custom.physics import Physics
from escodegen.custom.system import System
from escodegen.custom.system_simulation import SystemSimulation
from escodegen.physics.algebra import IfLess, LogMean, Magnitude, Maximum, Minimum, Named, Parameter, dot, mean
from escodegen.physics.boundaries import BoundaryPoint, penalty
from escodegen.physics.calculus import DividedDifference
from escodegen.physics.gas import State, gamma, gas_constant
from escodegen.physics.user_gas import entropy_jump, state_jump, waves
from escodegen.proving.verdicts import Verdict

__all__ = [
    "BoundaryPoint",
    "DividedDifference",
    "IfLess",
    "LogMean",
    "Magnitude",
    "Maximum",
    "Minimum",
    "Named",
    "Parameter",
    "Physics",
    "State",
    "System",
    "SystemSimulation",
    "Verdict",
    "dot",
    "entropy_jump",
    "gamma",
    "gas_constant",
    "mean",
    "penalty",
    "state_jump",
    "waves",
]
