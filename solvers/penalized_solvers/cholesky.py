"""A Cholesky factor L L' that gains and loses rows, held in the leading corner of a buffer."""

import numpy as np

from .common import Array
from .compiling import kernel


@kernel
def forward(L: Array, k: int, x: Array) -> None:
    """Overwrite x with the solution of L z = x."""
    for i in range(k):
        row = L[i]
        total = 0.0
        for j in range(i):
            total += row[j] * x[j]
        x[i] = (x[i] - total) / row[i]


@kernel
def backward(L: Array, k: int, x: Array, y: Array) -> None:
    """Overwrite x and y with the solutions of L' z = x and L' z = y, in one pass over L."""
    for i in range(k - 1, -1, -1):
        row = L[i]
        x_i, y_i = x[i] / row[i], y[i] / row[i]
        x[i], y[i] = x_i, y_i
        for j in range(i):
            x[j] -= row[j] * x_i
            y[j] -= row[j] * y_i


@kernel
def delete(L: Array, k: int, position: int, solved: Array) -> None:
    """Remove one variable by Givens rotations.

    Each row of `solved` holds L^-1 v for some v, and is rotated along so that it still does.
    """
    cosines, sines = np.empty(k), np.empty(k)
    for i in range(position, k - 1):
        source, target = L[i + 1], L[i]
        for j in range(position):
            target[j] = source[j]
        carried = source[position]
        for j in range(position, i):
            target[j] = cosines[j] * carried + sines[j] * source[j + 1]
            carried = cosines[j] * source[j + 1] - sines[j] * carried
        target[i] = np.sqrt(carried * carried + source[i + 1] * source[i + 1])
        cosines[i], sines[i] = carried / target[i], source[i + 1] / target[i]
    for r in range(len(solved)):
        vector = solved[r]
        carried = vector[position]
        for j in range(position, k - 1):
            vector[j] = cosines[j] * carried + sines[j] * vector[j + 1]
            carried = cosines[j] * vector[j + 1] - sines[j] * carried
