"""The sign of a small matrix, by loops that are as short for any number of fields."""

import numpy as np

from escodegen.compiler.skeleton import Place, Skeleton
from escodegen.physics.algebra import dot
from escodegen.physics.calculus import Matrix
from escodegen.physics.characteristics import scalings


def matrix_sign(kernel: Skeleton, matrix: Matrix) -> list[list[Place]]:
    """`matrix` is `characteristics.normalised`."""
    size, steps = len(matrix), np.round(list(scalings()), 15)
    sign, better = (kernel.private(name, size, size) for name in ("sign", "next_sign"))
    rows = [sign.row(number) for number in range(size)]
    kernel.assign([place for row in rows for place in row], [entry for row in matrix for entry in row])
    with kernel.loop("step", len(steps)) as step:
        linear, cubic = kernel.constant("sign_scalings", steps).row(step)
        with kernel.loop("row", size) as i:
            square = kernel.let("square", [dot(sign.row(i), column) for column in zip(*rows, strict=True)])
            columns = zip(sign.row(i), zip(*rows, strict=True), strict=True)
            kernel.assign(better.row(i), [linear * own - cubic * dot(square, column) for own, column in columns])
        with kernel.loop("row", size) as i:
            kernel.assign(sign.row(i), better.row(i))
    return rows
