"""The quantities that output files derive from a gas's conserved state. Arrays are (component, …)."""

from collections.abc import Mapping, Sequence

import numpy as np

from escodegen.expressions import STATE_NAMES
from escodegen.output.slabs import spatial


def primitive(state: np.ndarray, parameters: Mapping[str, float]) -> dict[str, np.ndarray]:
    density, momentum, energy = state[:1], state[1:-1], state[-1:]
    with np.errstate(all="ignore"):
        velocity = momentum / density
        pressure = (parameters["gamma"] - 1) * (energy - (momentum * velocity).sum(axis=0) / 2)
        temperature = pressure / (parameters["gas_constant"] * density)
    return {"density": density, "velocity": velocity, "pressure": pressure, "temperature": temperature}


def carried(state: np.ndarray, names: Sequence[str]) -> dict[str, np.ndarray]:
    """The φ of each ρφ that ends the state. The other functions here take the state without them."""
    with np.errstate(all="ignore"):
        return dict(zip(names, (state[len(state) - len(names) :] / state[0])[:, None], strict=True))


def is_physical(state: np.ndarray) -> np.ndarray:
    """Where the state is finite, with a positive density and internal energy."""
    with np.errstate(all="ignore"):
        internal = state[-1] - (state[1:-1] ** 2).sum(axis=0) / (2 * state[0])
    return np.isfinite(state).all(axis=0) & (state[0] > 0) & (internal > 0)


def pointwise(state: np.ndarray, parameters: Mapping[str, float]) -> dict[str, np.ndarray]:
    """The primitive variables, the Mach number and the specific entropy s."""
    values = primitive(state, parameters)
    gamma, gas_constant = parameters["gamma"], parameters["gas_constant"]
    with np.errstate(all="ignore"):
        sound = np.sqrt(gamma * gas_constant * values["temperature"])
        thermal = np.log(values["temperature"] / parameters["reference_temperature"]) / (gamma - 1)
        entropy = gas_constant * (thermal - np.log(values["density"] / parameters["reference_density"]))
        return {**values, "mach": np.linalg.norm(values["velocity"], axis=0) / sound, "entropy": entropy}


def by_name(state: np.ndarray, parameters: Mapping[str, float]) -> dict[str, np.ndarray]:
    """The state as a case's expressions name it."""
    values = primitive(state, parameters)
    parts = [values["density"], spatial(values["velocity"]), values["pressure"], values["temperature"]]
    return dict(zip(STATE_NAMES, np.concatenate(parts), strict=True))
