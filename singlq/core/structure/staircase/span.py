"""The growing set of orthonormal constraints of each member, with the samples of their errors."""

from __future__ import annotations

import copy

import numpy as np

from singlq.core.linalg.matrices import EPS, Array
from singlq.core.linalg.stacks import Pick
from singlq.core.structure.staircase.layers import SAMPLES, error_rows

CHUNK_ENTRIES = 250_000  # rows are swept in chunks that stay in the processor's cache
SHORT_CHAIN_ENTRIES = 100_000  # more than a member of a stack can have


class Span:
    """Long chains are bound by memory traffic, so errors are held in single precision."""

    def __init__(self, members: int, width: int):
        self.count = 0
        self._swept_error = 0.0
        self._values = np.empty((members, 0, width))
        self._errors = np.empty((members, 0, SAMPLES * width), dtype=np.float32)  # in units of EPS

    @property
    def rows(self) -> Array:
        return self._values[:, : self.count]

    def take(self, pick: Pick) -> Span:
        if pick is None:
            return self
        part = copy.copy(self)
        part._values, part._errors = self.rows[pick], self._errors[pick, : self.count]
        return part

    def append(self, layers: Array) -> None:
        members, _, height, width = layers.shape
        end = self.count + height
        if end > self._values.shape[1]:
            capacity = min(4 * end, width)  # pages that are never written cost nothing
            values = np.empty((members, capacity, width))
            errors = np.empty((members, capacity, SAMPLES * width), dtype=np.float32)
            values[:, : self.count] = self.rows
            errors[:, : self.count] = self._errors[:, : self.count]
            self._values, self._errors = values, errors
        self._values[:, self.count : end] = layers[:, 0]
        errors = np.clip(layers[:, 1:].swapaxes(1, 2), -1, 1) / EPS
        self._errors[:, self.count : end] = errors.reshape(members, height, SAMPLES * width)
        self.count = end

    def remove_from(self, layers: Array) -> Array:
        """Project the span out of the values, once, and add the errors that this brings in."""
        layers = np.array(layers, order="C")
        members, _, height, width = layers.shape
        along = self._sweep(layers[:, 0]).astype(np.float32)
        brought = np.multiply(along @ self._errors[:, : self.count], EPS, dtype=float)
        layers[:, 1:] -= brought.reshape(members, height, SAMPLES, width).swapaxes(1, 2)
        # An error within the span leaves the span the same, and only inflates the estimate. Taking
        # it out is costly in a long chain, so there that waits until the estimate has doubled.
        if self.count * width < SHORT_CHAIN_ENTRIES:
            self._sweep(error_rows(layers))
        elif _relative_error(layers) > 2 * self._swept_error:
            self._sweep(error_rows(layers))
            self._swept_error = _relative_error(layers)
        return layers

    def _sweep(self, rows: Array) -> Array:
        """Project the span out of `rows` in place, and return the coefficients."""
        height = max(32, rows.shape[1], CHUNK_ENTRIES // rows.shape[2])
        coefficients = []
        for start in range(0, self.count, height):
            chunk = self.rows[:, start : start + height]
            coefficients.append((chunk @ rows.mT).mT)
            rows -= coefficients[-1] @ chunk
        return np.concatenate(coefficients, axis=2)


def _relative_error(layers: Array) -> float:
    values = float(np.linalg.norm(layers[:, 0]))
    return float(np.linalg.norm(layers[:, 1:]) / max(values, 1e-150))
