"""The error in time that the steps have left so far. Errors add up for as long as the motion that has them lasts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from escodegen.stepping.attempt import Way
from escodegen.stepping.motions import Decay, Motions
from escodegen.stepping.sizes import Gauge

_LEFT_BEHIND = 1e-4, 0.5, 0.25
"""The shares that outlast the motion: of any error, of one where levels meet, and of one with data in time."""


@dataclass(frozen=True)
class Account:
    """Errors are as `Gauge.whole` gives sizes."""

    error: float = 0.0
    resolved: float = 0.0
    """Its part in the motions that the mesh resolves."""
    remnant: float = 0.0
    held: float = 0.0
    """What outlasts the motion, and what outlasts the moment at which data bring it to a halt."""
    latest: float = 0.0
    total: float = 0.0
    """One step's own error, and the sum of all those."""
    third: float = 0.0
    fourth: float = 0.0
    """Σ C·dt^(p + 1) over the whole steps of each order p that the present motion has been through."""
    age: float = 0.0
    horizon: float = 0.0
    """The time that those steps took; and the time for which damping alone would let an error last."""
    speed: float = 0.0
    """The size of dq/dt."""

    def stepped(self, way: Way, dt: float, speed: float, decay: Decay, dissipation: float) -> "Account":
        scheme, lasting = way.scheme, math.exp(-(decay.rate + dissipation) * dt)
        # What has grown, or has made up for damping, is new, and has been through no earlier step.
        old = min(lasting * self.speed / speed, 1) if speed else 1.0
        exposure = scheme.error_constant * dt ** (scheme.order + 1)
        return replace(
            self,
            remnant=math.exp(-(decay.of_remnant + dissipation) * dt) * self.remnant,
            held=lasting * self.held,
            total=self.total + self.latest,
            third=old * self.third + (exposure if scheme.order == 3 else 0),
            fourth=old * self.fourth + (exposure if scheme.order == 4 else 0),
            age=old * self.age + dt,
            horizon=lasting * self.horizon + dt,
            speed=speed,
        )

    def revised(self, way: Way, dt: float, motions: Motions, gauge: Gauge, spared: float) -> "Account":
        """After `stepped`, for the motions that this step showed."""
        problem, order = gauge.solver.problem, way.scheme.order
        errors = motions.after(way, dt, (self.third, self.fourth), self.age)
        second, first = motions.at_levels(way, problem.model.operator.weights[0])
        on_faces = second * dt**2 + first * dt
        own = motions.amplitude * np.minimum(motions.rate(way) * dt ** (order + 1), 1)
        error, resolved, at_levels, latest = gauge.whole(errors + on_faces, errors * motions.resolved, on_faces, own)
        # A motion that has only just begun has not been through the earlier steps.
        total = self.total - self.latest + latest
        # One frequency stands for a spread of them, which hides more error the higher the order is.
        error, resolved = order / 2 * min(error, total + at_levels), min(resolved, total)
        kinds = error, at_levels, resolved if problem.has_timed_data else 0
        of_any, of_levels, of_data = (share * size for share, size in zip(_LEFT_BEHIND, kinds, strict=True))
        remnant, held = max(self.remnant, of_any, of_levels, spared * of_data), max(self.held, of_data)
        return replace(self, error=error, resolved=resolved, remnant=remnant, held=held, latest=latest, total=total)
