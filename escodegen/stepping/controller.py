"""A PI controller of the step's length (Gustafsson, ACM Trans. Math. Softw. 17, 1991)."""

from dataclasses import dataclass

_ORDER = 4
"""The error estimate grows as this power of the step."""
_SAFETY = 0.9


@dataclass(frozen=True)
class Controller:
    """Errors are in units of the tolerance."""

    dt: float
    last_error: float = 1.0

    def after_success(self, dt: float, error: float) -> "Controller":
        error = max(error, 1e-10)
        factor = _SAFETY * error ** (-0.7 / _ORDER) * self.last_error ** (0.4 / _ORDER)
        return Controller(dt * min(max(factor, 0.5), 2.0), error)


def retry_factor(error: float) -> float:
    """What shortens a step that failed."""
    return max(_SAFETY * error ** (-1 / _ORDER), 0.2) if error > 1 else 0.5
