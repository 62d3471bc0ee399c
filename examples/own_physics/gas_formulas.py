"""A flux, a dissipation and a wall that are not built in, and a flux that the check refutes.

Usage: python gas_formulas.py. It prints the verdicts, and runs the cavity for a while with the first three.
`--physics gas_formulas.py` gives any case the flux and the dissipation.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from escodegen import Simulation
from escodegen.custom import (
    BoundaryPoint,
    LogMean,
    Magnitude,
    Maximum,
    Named,
    Parameter,
    Physics,
    State,
    dot,
    gamma,
    gas_constant,
    mean,
    penalty,
    waves,
)

Vector = Sequence[Any]
least_mach = Parameter("least_mach", nonnegative=True)


def mean_temperature_flux(left: State, right: State, normal: Vector) -> list[Any]:
    """The pressure is R{ρ}{T}, and the energy flux is what Tadmor's condition then asks for."""
    velocity = [Named("u", mean(a, b)) for a, b in zip(left.velocity, right.velocity, strict=True)]
    mass = Named("mass", LogMean(left.density, right.density) * dot(velocity, normal))
    density = Named("density", mean(left.density, right.density))
    pressure = Named("p", gas_constant * density * mean(left.temperature, right.temperature))
    momentum = [Named("momentum", mass * u + pressure * n) for u, n in zip(velocity, normal, strict=True)]
    internal = gas_constant / ((gamma - 1) * LogMean(1 / left.temperature, 1 / right.temperature))
    closing = dot([b - a for a, b in zip(left.velocity, right.velocity, strict=True)], normal)
    work = dot(velocity, momentum) - gas_constant * density * (right.temperature - left.temperature) * closing / 4
    return [mass, *momentum, mass * (internal - mean(left.speed_squared, right.speed_squared) / 2) + work]


def kennedy_gruber(left: State, right: State, normal: Vector) -> list[Any]:
    """Kennedy and Gruber (J. Comput. Phys. 227, 2008) keep kinetic energy, and not entropy."""
    velocity = [mean(a, b) for a, b in zip(left.velocity, right.velocity, strict=True)]
    speed, pressure = dot(velocity, normal), mean(left.pressure, right.pressure)
    mass = mean(left.density, right.density) * speed
    energy = mean(left.conserved[-1] / left.density, right.conserved[-1] / right.density)
    momentum = [mass * u + pressure * n for u, n in zip(velocity, normal, strict=True)]
    return [mass, *momentum, mass * energy + pressure * speed]


def floored_waves(left: State, right: State, normal: Vector) -> list[Any]:
    """Characteristic dissipation that also damps waves at rest."""
    floor = least_mach * mean(left.sound_speed, right.sound_speed)
    return waves(left, right, normal, lambda speed: Maximum(Magnitude(speed), floor))


def dragging_wall(point: BoundaryPoint) -> tuple[Vector, Vector]:
    """A wall with a given g, whose penalty is the same in every direction."""
    *velocity, g = point.data
    state, transport = point.state, point.transport
    strength = penalty * point.lift * transport.viscosity
    slip = [u - wall for u, wall in zip(state.velocity, velocity, strict=True)]
    traction = [stress - strength * u for stress, u in zip(point.viscous_flux[:-1], slip, strict=True)]
    heat = -transport.conductivity * state.temperature * g
    return State(1, velocity, state.temperature).gradient_variables, [*traction, dot(velocity, traction) + heat]


FORMULAS = Physics(flux=mean_temperature_flux, dissipation=floored_waves, parameters={"least_mach": 0.1})


def main() -> None:
    print(*Physics(flux=kennedy_gruber).check(), sep="\n")
    walls = {"xmin": dragging_wall, "xmax": dragging_wall}
    physics = Physics(
        flux=mean_temperature_flux, dissipation=floored_waves, walls=walls, parameters={"least_mach": 0.1}
    )
    print(*physics.check(), sep="\n")
    cavity = Path(__file__).resolve().parents[1] / "cavity.toml"
    adiabatic = [f'boundary.{name}={{type="wall"}}' for name in walls]
    simulation = Simulation(cavity, overrides=["time.end=1", *adiabatic], force=True, physics=physics)
    simulation.run(progress=True)


if __name__ == "__main__":
    main()
