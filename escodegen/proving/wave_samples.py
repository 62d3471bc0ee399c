"""What sample states show of a system's waves. They can find a fault, but cannot prove that there is none."""

import itertools
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np
import sympy

from escodegen.physics.laws import Laws
from escodegen.physics.numerical import numerical
from escodegen.proving import samples
from escodegen.proving.claims import Finding
from escodegen.proving.gas_identities import any_unit_normal
from escodegen.proving.states import AnyState

NOT_CONVEX = (
    "the flux is not convex, so one entropy does not single out its shocks, and a run may converge to wrong ones. "
    "Give a diffusion that resolves them, or compare with a known solution"
)
_POINTS = 48


def outrunning_wave(laws: Laws, parameters: Mapping[str, float]) -> Finding | None:
    """A state with a wave that is faster than `wave_speed`."""
    state, unit, count = AnyState(laws, "left"), any_unit_normal(laws.dimension), len(laws.fields)
    matrices = [row[:count] for row in laws.quasilinear_matrix(state.q, unit)], [row(state.q) for row in laws.hessian]
    (speed,) = laws.wave_speed(state.q, unit)

    def search(value: samples.Evaluator) -> Finding | None:
        for part in state.domain:
            value(part)
        slopes, hessian = map(value.matrix, matrices)
        # In the entropy's own measure, the entries are speeds, whatever the fields' units.
        root = value.numbers.cholesky(hessian, tol=0).T
        entries = np.array((root * slopes * root**-1).tolist(), dtype=float)
        fastest = float(np.abs(np.linalg.eigvals(entries)).max())
        # A repeated eigenvalue is found only to a root of the rounding.
        if fastest <= float(value(speed)) + 1e-4 * np.abs(entries).max():
            return None
        example = {"q": state.q, "n": unit, "wave_speed": [speed]}
        shown = {name: [float(value(part)) for part in parts] for name, parts in example.items()}
        return Finding("refuted", {**shown, "fastest wave": [fastest]})

    for number in range(42):
        with suppress(ArithmeticError, ValueError, TypeError):
            if found := samples.confirmed(search, samples.drawing(number, parameters)):
                return found
    return None


def usual_states(laws: Laws, parameters: Mapping[str, float]) -> list[list[float]]:
    state, found = AnyState(laws, "left"), []
    for number in (number for number in range(28) if samples.SPREADS[number % len(samples.SPREADS)] in (0.5, 1, 3)):
        value = samples.Evaluator(samples.drawing(number, parameters))
        with suppress(ArithmeticError):
            for part in state.domain:
                value(part)
            found.append([float(value(part)) for part in state.q])
    return found


@np.errstate(all="ignore")
def has_inflection(laws: Laws, parameters: Mapping[str, float], states: Iterable[Iterable[float]]) -> bool:
    """Whether, between two of those states, some wave turns from steepening to spreading: ∇λ·r changes its sign."""
    count, arguments = len(laws.fields), [*laws.state, *laws.normal]
    rows = [row[:count] for row in laws.quasilinear_matrix(laws.state, laws.normal)]
    if not any(sympy.Matrix(rows).has(field) for field in laws.state[:count]):
        return False
    slopes_at, hessian_at = (
        numerical(matrix, arguments, parameters) for matrix in (rows, [row.values for row in laws.hessian])
    )

    def turns(first: np.ndarray, second: np.ndarray, normal: np.ndarray) -> bool:
        change = np.concatenate([(second - first)[:count], np.zeros(len(first) - count)])
        path = first[:, None] + change[:, None] * np.linspace(0, 1, _POINTS)
        root = np.linalg.cholesky(hessian_at(*path, *normal)).mT
        back = np.linalg.inv(root)
        speeds, waves = np.linalg.eig(root @ slopes_at(*path, *normal) @ back)
        order = np.argsort(speeds.real, axis=1)
        speeds, waves = np.take_along_axis(speeds.real, order, 1), np.take_along_axis(waves.real, order[:, None], 2)
        rights, lefts = back @ waves, np.linalg.pinv(waves) @ root
        length, fastest = np.linalg.norm(root @ change[:count], axis=1), np.abs(speeds).max()
        gaps = np.diff(speeds, axis=1, prepend=-np.inf, append=np.inf)
        for k in range(count):
            # A complex step gives the derivative with no cancellation.
            nudge = np.concatenate([1e-30j * length * rights[..., k].T, 0 * path[count:]])
            growth = (
                np.einsum("pi,pij,pj->p", lefts[:, k], slopes_at(*path + nudge, *normal).imag, rights[..., k]) * 1e30
            )
            overlaps = np.append(1, (waves[1:, :, k] * waves[:-1, :, k]).sum(axis=1))
            is_lost = (np.abs(overlaps) < 0.9) | (gaps[:, k : k + 2].min(axis=1) < 1e-4 * fastest)
            signs = np.sign(growth * np.cumprod(np.sign(overlaps))) * (np.abs(growth) > 1e-6 * fastest) * ~is_lost
            if any({1, -1} <= set(stretch) for stretch in np.split(signs, np.flatnonzero(is_lost))):
                return True
        return False

    normals = itertools.cycle([*np.eye(laws.dimension), np.ones(laws.dimension) / np.sqrt(laws.dimension)])
    for pair in itertools.combinations(np.unique(np.array(list(states), float, ndmin=2), axis=0), 2):
        with suppress(np.linalg.LinAlgError, TypeError):
            if turns(*pair, next(normals)):
                return True
    return False
