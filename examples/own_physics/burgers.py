"""The viscous Burgers equation in 2D, ∂u/∂t + ∂(u²/2)/∂x + ∂(u²/2)/∂y = ν Δu, for burgers.toml.

The entropy is u²/2, so the entropy variable is u itself, and the diffusion matrix has the one entry ν.
"""

from escodegen.custom import Magnitude, Parameter, System

viscosity = Parameter("viscosity", nonnegative=True)

BURGERS = System(
    "viscous Burgers",
    dimension=2,
    fields=["u"],
    flux=lambda q, n: [q[0] ** 2 / 2 * (n[0] + n[1])],
    entropy=lambda q: q[0] ** 2 / 2,
    entropy_flux=lambda q, n: q[0] ** 3 / 3 * (n[0] + n[1]),
    wave_speed=lambda q, n: Magnitude(q[0] * (n[0] + n[1])),
    diffusion=lambda q: [[viscosity]],
    parameters={"viscosity": 0.1},
)
