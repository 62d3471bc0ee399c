"""Six systems, each from its flux and its entropy alone. escodegen derives the rest, and proves it.

`escodegen verify --physics short_forms.py:EULER` prints what it derived.
"""

from typing import Any

from sympy import Matrix, log

from escodegen.custom import Parameter, System, dot

gamma, gravity, kappa = (Parameter(name, positive=True) for name in ("gamma", "gravity", "kappa"))


def gas_flux(q: Any, n: Any, velocity: Any, pressure: Any, first: int = 1) -> list[Any]:
    """The flow carries every field. The pressure pushes the momenta, which begin at `first`, and works on the next."""
    pushed = [*[0] * first, *n, dot(velocity, n), *[0] * len(q)]
    return [field * dot(velocity, n) + pressure * push for field, push in zip(q, pushed, strict=False)]


def air(q: Any) -> dict[str, Any]:
    rho, mx, my, energy, *_ = q
    return {"rho": rho, "u": mx / rho, "v": my / rho, "p": (gamma - 1) * (energy - (mx**2 + my**2) / (2 * rho))}


def air_flux(q: Any, n: Any) -> list[Any]:
    return gas_flux(q, n, [air(q)["u"], air(q)["v"]], air(q)["p"])


def air_entropy(q: Any) -> Any:
    return q[0] * (gamma * log(q[0]) - log(air(q)["p"])) / (gamma - 1)


EULER = System(
    "Euler",
    dimension=2,
    fields=["rho", "mx", "my", "E"],
    primitives=air,
    positive=["rho", "p"],
    flux=air_flux,
    entropy=air_entropy,
    parameters={"gamma": 1.4},
)

SHALLOW_WATER = System(
    "shallow water",
    dimension=2,
    fields=["h", "hu", "hv"],
    positive=["h"],
    flux=lambda q, n: gas_flux(q, n, [q[1] / q[0], q[2] / q[0]], 0.5 * gravity * q[0] ** 2),
    entropy=lambda q: 0.5 * (dot(q[1:], q[1:]) / q[0] + gravity * q[0] ** 2),
    parameters={"gravity": 9.81},
)

POLYTROPIC = System(
    "polytropic gas",
    dimension=2,
    fields=["rho", "mx", "my"],
    positive=["rho"],
    flux=lambda q, n: gas_flux(q, n, [q[1] / q[0], q[2] / q[0]], kappa * q[0] ** gamma),
    entropy=lambda q: dot(q[1:], q[1:]) / (2 * q[0]) + kappa * q[0] ** gamma / (gamma - 1),
    parameters={"kappa": 1, "gamma": 1.4},
)

# The heats at constant volume, and the gas constants, of air and of a light gas.
c_v, R = (2.5, 8.5), (1, 5.5)


def mixture(q: Any) -> dict[str, Any]:
    u, v = q[2] / (q[0] + q[1]), q[3] / (q[0] + q[1])
    return {"rho1": q[0], "rho2": q[1], "u": u, "v": v, "T": (q[4] - dot(q[2:4], [u, v]) / 2) / dot(q[:2], c_v)}


TWO_GASES = System(
    "two gases",
    dimension=2,
    fields=["rho1", "rho2", "mx", "my", "E"],
    primitives=mixture,
    positive=["rho1", "rho2", "T"],
    flux=lambda q, n: gas_flux(q, n, [mixture(q)["u"], mixture(q)["v"]], dot(q[:2], R) * mixture(q)["T"], first=2),
    entropy=lambda q: sum(q[k] * (R[k] * log(q[k]) - c_v[k] * log(mixture(q)["T"])) for k in (0, 1)),
)

# The fuel's share Y stays between 0 and 1, and mixing adds to the entropy. A case's [source] burns it.
REACTING = System(
    "reacting gas",
    dimension=2,
    fields=["rho", "mx", "my", "E", "fuel"],
    primitives=lambda q: {**air(q), "Y": q[4] / q[0], "burnt": 1 - q[4] / q[0]},
    positive=["rho", "p", "Y", "burnt"],
    flux=air_flux,
    entropy=lambda q: air_entropy(q) + sum(part * log(part / q[0]) for part in (q[4], q[0] - q[4])),
    parameters={"gamma": 1.4},
)


def stress(q: Any) -> Matrix:
    exx, eyy, gxy, _, _, _, lame, shear = q
    return lame * (exx + eyy) * Matrix.eye(2) + shear * Matrix([[2 * exx, gxy], [gxy, 2 * eyy]])


def elastic_flux(q: Any, n: Any) -> list[Any]:
    u, v = q[3] / q[5], q[4] / q[5]
    return [-u * n[0], -v * n[1], -u * n[1] - v * n[0], *(-stress(q) * Matrix(n))]


ELASTICITY = System(
    "elasticity",
    dimension=2,
    fields=["exx", "eyy", "gxy", "mx", "my"],
    coefficients=["rho", "lame", "shear"],
    positive=["rho", "lame", "shear"],
    flux=elastic_flux,
    entropy=lambda q: (dot(stress(q), [q[0], q[2] / 2, q[2] / 2, q[1]]) + dot(q[3:5], q[3:5]) / q[5]) / 2,
)
