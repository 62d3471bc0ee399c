"""Passing a rough disturbance through the Jacobian again and again, by central differences, with no further register.

Of each result only a short *sketch* is kept. It borrows the stage's registers, and leaves the state as it was.
"""

from collections.abc import Iterator

import numpy as np

from escodegen.mesh.geometry import chunks
from escodegen.runtime.solver import Solver, Stage

PRODUCTS = 32
_BUCKETS = 4096
_AMPLITUDES = {"double": 1e-7, "single": 2e-3}
"""The disturbance's relative size."""


def scrambled(numbers: np.ndarray) -> np.ndarray:
    """Steele, Lea and Flood's SplitMix64: bits that depend on the node alone, and on no layout or partition."""
    bits = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


class _Sketch:
    """Each number of the increment goes into one bucket, with a sign. Making it fills the increment with noise."""

    def __init__(self, solver: Solver) -> None:
        self.solver, layout, model = solver, solver.layout, solver.problem.model
        nodes, fields = solver.domain.node_count, model.field_count
        self.codes = np.empty(layout.block_count * layout.block_size("state"), np.uint16)
        # In the quadrature's norm the Jacobian is nearly normal, and Ritz values stay close to eigenvalues.
        self.weights = np.empty(layout.block_size("state"))
        layout.blocked(self.weights, fields)[:] = np.sqrt(model.operator.product_weights(model.dimension))
        for blocks, span in self._pieces():
            slots = layout.slots[blocks]
            numbers = solver.domain.indices[slots, None] * nodes + layout.unturned_nodes(slots)
            bits = scrambled(numbers * fields + np.array(solver.problem.field_places)[:, None, None, None])
            layout.blocked(self.codes[span], fields)[:] = bits % np.uint64(2 * _BUCKETS)
            noise = np.empty(span.stop - span.start, model.dtype)
            layout.blocked(noise, fields)[:] = (bits >> np.uint64(32)) / 2**31 - 1
            solver.queue.write(solver.storage.values["increment"], noise, span.start)

    def _pieces(self) -> Iterator[tuple[slice, slice]]:
        """Blocks, and their numbers."""
        layout = self.solver.layout
        size = layout.block_size("state")
        return ((part, slice(part.start * size, part.stop * size)) for part in chunks(layout.block_count, size))

    def __call__(self) -> tuple[np.ndarray, float]:
        """Also gives the largest entry."""
        solver, model, sums, peak = self.solver, self.solver.problem.model, np.zeros(2 * _BUCKETS), 0.0
        for blocks, span in self._pieces():
            shape = (span.stop - span.start,)
            values = solver.queue.read(solver.storage.values["increment"], shape, model.dtype, span.start)
            if (is_padding := ~solver.layout.is_real[blocks]).any():
                solver.layout.blocked(values, model.field_count)[:, is_padding] = 0
            peak = max(peak, values.max(), -values.min())
            weighted = values.astype(float, copy=False).reshape(-1, len(self.weights))
            weighted *= self.weights
            sums += np.bincount(self.codes[span], weighted.ravel(), len(sums))
        return solver.ranks.total(sums[::2] - sums[1::2]), float(solver.ranks.largest(peak))


def _products(solver: Solver, time: float, steps: np.ndarray, size: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    storage, layout, model = solver.storage, solver.layout, solver.problem.model
    program = storage.program("probe")
    values = {"steps": solver.queue.upload(steps[layout.local_slots], model.dtype), "state_size": size}
    move, scale = (
        storage.launch(program, name, range(layout.block_count), values) for name in ("probe_move", "probe_scale")
    )
    sketch, amplitude = _Sketch(solver), _AMPLITUDES[model.precision]
    x = amplitude * sketch()[0]
    move(keep=0.0, advance=amplitude)
    for _ in range(PRODUCTS):
        solver.stage(Stage(0.0, 0.0, 0.0), time, 0.5)
        move(keep=-1.0, advance=0.0)
        solver.stage(Stage(1.0, 0.0, 0.0), time, -0.5)
        scale()
        y, peak = sketch()
        yield x, y
        # Taking out x's own share keeps one mode from drowning the others.
        shift = x @ y / (x @ x)
        rest = y - shift * x
        if not rest @ rest > 1e-8 * (y @ y):
            return
        factor = amplitude / peak * np.sqrt(y @ y / (rest @ rest))
        move(keep=factor * shift, advance=factor)
        x = factor * rest


def sketches(solver: Solver, time: float, steps: np.ndarray, size: float) -> np.ndarray:
    """(2, bucket, product): of the disturbances, and of their products with the Jacobian and each element's step."""
    solver.registers.save()
    try:
        with np.errstate(all="ignore"):
            return np.transpose(list(_products(solver, time, steps, size)), (1, 2, 0))
    finally:
        solver.registers.restore()
