"""Faces that have no element of their own level and rank across them. To the kernels, a ghost element stands there."""

from abc import ABC, abstractmethod

import numpy as np

from escodegen.runtime.domain import Domain
from escodegen.runtime.stage import Plan


class FaceGroup(ABC):
    """Making one gives the storage any buffers that it needs."""

    @staticmethod
    @abstractmethod
    def ghosted(domain: Domain, levels: np.ndarray) -> np.ndarray:
        """Its faces, each of which needs a ghost in the layout. `levels` is for every element of the domain's mesh."""

    @abstractmethod
    def added_to(self, plan: Plan) -> Plan:
        """With the steps that fill those ghosts."""
