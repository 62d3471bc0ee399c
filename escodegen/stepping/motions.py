"""The motion in each element, as a step reveals it, and the errors that steps leave in it.

The embedded estimate, beside the step's change, gives an amplitude a and a frequency ω. A step of a scheme of order p
leaves an error of C·a·(ω·dt)^(p + 1) in such a wave. See docs/method.md, "The error in time".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from escodegen.stepping import multirate
from escodegen.stepping.attempt import Attempt, Way
from escodegen.stepping.sizes import Gauge, Sizes

_RESOLVED = 0.15
"""The mesh resolves a motion whose highest modes are less than this share of it."""
_FADING = 0.3
"""The scheme damps a motion at this multiple of its frequency times the square of that share."""
_AT_LEVELS = 0.12, 0.2
"""The error on a face to a faster level: over dt²·d²q/dt², and over the part of the step's change that is damped."""
_VISCOUS = 5.0
"""Where diffusion sets the step, the first is this much larger: a viscous flux is followed only along a line."""
_TINY = 1e-300


class Decay(NamedTuple):
    """What sources and sponges do to errors."""

    rate: float = 0.0
    of_remnant: float = 0.0
    """The rate for what an error leaves behind."""
    spared: float = 1.0
    """The share of an error that lies in fields which they do not damp."""


@dataclass(frozen=True, eq=False)
class Motions:
    """For each of the rank's elements. Sizes are as in `Sizes`."""

    amplitude: np.ndarray
    frequency: np.ndarray
    roughness: np.ndarray
    """The share of the highest modes."""
    bend: np.ndarray
    """The size of d²q/dt²."""
    diffusive: np.ndarray
    """As in `Rates`."""

    @classmethod
    def of(cls, attempt: Attempt, sizes: Sizes, gauge: Gauge, least_roughness: np.ndarray | float) -> "Motions":
        scheme, split = attempt.way.scheme, attempt.way.split
        dt, change = attempt.dt * split.element_shares, sizes.change * split.element_shares
        noise = gauge.rounding / 50 * np.abs(scheme.error_weights).sum() * sizes.state
        derivative = math.factorial(scheme.order) * np.maximum(sizes.estimate - noise, 0)
        roughness = np.minimum(sizes.rough_estimate / np.maximum(sizes.estimate, _TINY), 1)
        angle = (derivative / np.maximum(change, _TINY)) ** (1 / (scheme.order - 1))
        bend = sizes.increment / scheme.sensitivity if attempt.way.is_fitted else change * angle
        # A faint fast motion leads the estimate but not the lower derivatives, which then show a lower frequency.
        angle *= np.clip(angle * change / np.maximum(bend, _TINY), 1, 4) ** (scheme.order - 3)
        # A rough one is nearly as fast as the mesh allows.
        angle = np.clip(angle, np.minimum(roughness, 1 / 3) * attempt.before.estimated * dt, len(scheme.stages) / 2)
        # Beside another level, the estimate mostly shows the face.
        is_beside = (split.faster_faces > 0) | (split.borne > split.element_shares)
        roughness = np.maximum(np.maximum(roughness, least_roughness), is_beside)
        amplitude = derivative / np.maximum(angle**scheme.order, _TINY)
        return cls(amplitude, angle / dt, roughness, bend / dt**2, attempt.before.diffusive)

    @property
    def stacked(self) -> np.ndarray:
        return np.array([getattr(self, field.name) for field in fields(self)])

    @cached_property
    def resolved(self) -> np.ndarray:
        """1 where the mesh resolves the motion, and 0 where it does not."""
        return np.exp(-np.square(np.square(self.roughness / _RESOLVED)))

    def rate(self, way: Way) -> np.ndarray:
        """The relative error for each unit of time, over dt^p."""
        return (
            way.scheme.error_constant * self.frequency * (self.frequency * way.split.element_shares) ** way.scheme.order
        )

    def at_levels(self, way: Way, end_weight: float) -> tuple[np.ndarray, np.ndarray]:
        """The errors on the faces to faster levels, over dt² and over dt. They do not add up from step to step."""
        faces, own = np.sqrt(way.split.faster_faces * end_weight / 2), way.split.element_shares
        damped = multirate.damping(way.scheme) * self.amplitude * self.frequency
        bend = (1 + _VISCOUS * self.diffusive**4) * self.bend
        return _AT_LEVELS[0] * faces * bend * own**2, _AT_LEVELS[1] * faces * damped * own

    def after(self, way: Way, dt: float, exposures: Sequence[float], age: float) -> np.ndarray:
        """The errors of all steps over that `age`, whose Σ C·dt^(p + 1) are the `exposures` for p = 3 and 4."""
        own = self.frequency * way.split.element_shares
        past = self.frequency * own**3 * (exposures[0] + own * exposures[1])
        # A rough motion fades, so it has been through the latest steps alone.
        lasting = 1 / (1 + _FADING * self.roughness**2 * self.frequency * (age - dt))
        present = self.rate(way) * (dt**way.scheme.order * age)
        return self.amplitude * np.minimum(lasting * (lasting * past + (1 - lasting) * present), 1)

    def decay(self, attempt: Attempt, sizes: Sizes, gauge: Gauge) -> Decay:
        damping, dt = attempt.after.damping, attempt.dt * attempt.way.split.element_shares
        # A source damps only some of the fields, and a slower motion only as fast as that leaves its equilibrium.
        through_waves = damping * self.frequency / np.maximum(self.frequency + damping, _TINY) / 5
        # Where it is stiff, most of the estimate is in the very fields that it damps.
        through_waves *= 1 + (damping * dt / 2) ** 2
        at_once = np.minimum((sizes.damped / np.maximum(sizes.estimate, _TINY)) ** 2, damping)
        squares = through_waves, at_once, 1 - at_once / np.maximum(damping, _TINY)
        weights = self.amplitude * (self.frequency * dt) ** attempt.way.scheme.order
        whole, *parts = gauge.whole(weights, *(weights * np.sqrt(part) for part in squares))
        if not whole:
            return Decay()
        slow, quick, spared = (parts[0] / whole) ** 2, (parts[1] / whole) ** 2, parts[2] / whole
        # The spared part lasts for 1/slow, and the rest for 1/quick.
        return Decay(
            slow * quick / (spared * quick + (1 - spared) * slow) if quick > slow > 0 else slow, slow * spared, spared
        )
