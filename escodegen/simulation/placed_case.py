"""What a set-up knows once it has a starting state, and before it has parameters."""

import numpy as np

from escodegen.case import Case
from escodegen.case.case import Flow
from escodegen.case.equations import CaseEquations
from escodegen.runtime.surface import Surface
from escodegen.simulation.mesh_on_device import Placement


class PlacedCase(Placement):
    case: Case
    flow: Flow
    equations: CaseEquations
    surfaces: dict[str, Surface]
    state: np.ndarray
    time: float
