"""Air under gravity, which keeps an atmosphere of one temperature at rest to round-off, on any mesh.

Its weight ρ∇φ takes the logarithmic mean of the density, after Waruszewski, Kozdon, Wilcox, Gibson and Giraldo
(J. Comput. Phys. 468, 2022). The geopotential φ is a coefficient. still_air.toml is a case for it.
"""

from typing import Any

from sympy import log

from escodegen.custom import LogMean, System, dot

GAMMA, GAS_CONSTANT = 1.4, 287


def primitives(q: Any) -> dict[str, Any]:
    pressure = (GAMMA - 1) * (q[3] - dot(q[1:3], q[1:3]) / (2 * q[0]))
    return {"rho": q[0], "u": q[1] / q[0], "v": q[2] / q[0], "p": pressure, "T": pressure / (GAS_CONSTANT * q[0])}


def flux(q: Any, n: Any) -> list[Any]:
    speed = dot(q[1:3], n) / q[0]
    return [field * speed + primitives(q)["p"] * push for field, push in zip(q, [0, *n, speed], strict=False)]


def weight(own: Any, other: Any, n: Any) -> list[Any]:
    """And its work."""
    force = [LogMean(own[0], other[0]) * (other[4] - own[4]) * part for part in n]
    return [0, *force, dot(force, own[1:3]) / own[0]]


AIR = System(
    "air under gravity",
    dimension=2,
    fields=["rho", "mx", "my", "E"],
    coefficients=["phi"],
    primitives=primitives,
    positive=["rho", "p"],
    flux=flux,
    nonconservative=weight,
    entropy=lambda q: q[0] * (GAMMA * log(q[0]) - log(primitives(q)["p"])),
    reflection=lambda q, n: [q[0], *(q[1 + k] - 2 * dot(q[1:3], n) * n[k] for k in (0, 1)), q[3]],
)
