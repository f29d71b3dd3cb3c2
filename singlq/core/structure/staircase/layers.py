"""Rows with samples of their own errors, in arrays of the shape (members, layers, rows, width).

Layer 0 holds the values. Each further layer is a sample of their first-order error: every product
adds random noise of the size of its rounding, and the noise then follows the same linear maps as
the values. Exact zeros stay free of error.
"""

from __future__ import annotations

import math

import numpy as np

from singlq.core.linalg.matrices import EPS, Array
from singlq.core.structure.staircase.system import Operator

SAMPLES = 2
# Without a `tol`, a singular value counts if it is this many times its estimated error.
SIGNAL_TO_NOISE = 300.0
# A small entry may come from cancellation in the computation of the data. Its error is taken as
# this many times its own rounding, but at most the rounding of an entry of ordinary size.
EARLIER_CANCELLATION = 1e3

# All members read the same noise, at places that depend only on their own decisions so far.
_NOISE = np.random.Generator(np.random.SFC64(0)).uniform(-EPS, EPS, 65_537)
_STRIDE = 24_623


class Rounding:
    """The arithmetic of layers. `turn` counts the roundings so far."""

    def __init__(self, turn: int = 0):
        self.turn = turn

    def fork(self) -> Rounding:
        """For work that only some members do, so that the others read the same noise."""
        self.turn += 4
        return Rounding(self.turn - 4)

    def rows(self, data: Array) -> Array:
        layers = np.zeros((len(data), 1 + SAMPLES, *data.shape[1:]))
        layers[:, 0] = data
        return self.rounded(layers, np.abs(data))

    def times(self, rows: Array, operator: Operator) -> Array:
        return self.rounded(operator.apply(rows), operator.absolute.apply(magnitude(rows)))

    def mix(self, weights: Array, rows: Array) -> Array:
        if weights.shape[1:] == (1, 1):
            return self.rounded(weights[:, None] * rows, np.abs(weights) * magnitude(rows))
        return self.rounded(weights[:, None] @ rows, np.abs(weights) @ magnitude(rows))

    def rounded(self, layers: Array, sizes: Array) -> Array:
        """Add, in place, the rounding of sums whose terms have these sizes."""
        self.turn += 1
        shape = (SAMPLES, *layers.shape[2:])
        start, count = self.turn * _STRIDE % len(_NOISE), math.prod(shape)
        noise = _NOISE[start : start + count]
        if len(noise) < count:
            noise = np.resize(np.roll(_NOISE, -start), count)
        layers[:, 1:] += noise.reshape(shape) * sizes[:, None]
        return layers


def largest_errors(layers: Array) -> Array:
    return np.asarray(np.maximum(np.abs(layers[:, 1]), np.abs(layers[:, 2])))


def magnitude(layers: Array) -> Array:
    """The size that rounding is relative to. An entry that is all error counts generously, which
    stands in for the second-order terms that the layers leave out."""
    sizes = largest_errors(layers)
    sizes *= SIGNAL_TO_NOISE
    sizes += np.abs(layers[:, 0])
    return sizes


def entry_errors(layers: Array) -> Array:
    error = np.maximum(largest_errors(layers), EPS / 2 * np.abs(layers[:, 0]))
    return np.asarray(np.maximum(error, np.minimum(EARLIER_CANCELLATION * error, EPS / 4)))


def error_rows(layers: Array) -> Array:
    """A view of the errors of contiguous layers as one block of rows."""
    count, _, rows, width = layers.shape
    return layers.reshape(count, (1 + SAMPLES) * rows, width)[:, rows:]
