"""The growing set of orthonormal constraints, with the samples of their errors."""

from __future__ import annotations

import numpy as np

from singlq.core.matrices import EPS, Array

CHUNK_ENTRIES = 250_000  # rows are swept in chunks that stay in the processor's cache
SHORT_CHAIN_ENTRIES = 100_000


class Span:
    """Long chains are bound by memory traffic, so errors are held in single precision."""

    def __init__(self, samples: int, width: int):
        self.count = 0
        self._swept_error = 0.0
        self._values = np.empty((0, width))
        self._errors = np.empty((samples, 0, width), dtype=np.float32)  # in units of EPS

    @property
    def rows(self) -> Array:
        return self._values[: self.count]

    def append(self, layers: Array) -> None:
        end, width = self.count + layers.shape[1], layers.shape[2]
        if end > len(self._values):
            capacity = min(4 * end, width)  # pages that are never written cost nothing
            values = np.empty((capacity, width))
            errors = np.empty((len(self._errors), capacity, width), dtype=np.float32)
            values[: self.count], errors[:, : self.count] = self.rows, self._errors[:, : self.count]
            self._values, self._errors = values, errors
        self._values[self.count : end] = layers[0]
        self._errors[:, self.count : end] = np.clip(layers[1:], -1, 1) / EPS
        self.count = end

    def remove_from(self, layers: Array) -> Array:
        """Project the span out of the values, once, and add the errors that this brings in."""
        layers = np.array(layers, order="C")
        along = self._sweep(layers[0]).astype(np.float32)
        layers[1:] -= np.multiply(along @ self._errors[:, : self.count], EPS, dtype=float)
        # An error within the span is no error. Left in, it only inflates the estimate, so a long
        # chain saves that sweep until the estimate has doubled.
        if self.rows.size < SHORT_CHAIN_ENTRIES or _relative_error(layers) > 2 * self._swept_error:
            self._sweep(layers[1:].reshape(-1, layers.shape[2]))
            self._swept_error = _relative_error(layers)
        return layers

    def _sweep(self, rows: Array) -> Array:
        """Project the span out of `rows` in place, and return the coefficients."""
        height = max(32, len(rows), CHUNK_ENTRIES // rows.shape[1])
        coefficients = []
        for start in range(0, self.count, height):
            chunk = self.rows[start : start + height]
            coefficients.append(chunk @ rows.T)
            rows -= coefficients[-1].T @ chunk
        return np.vstack(coefficients).T


def _relative_error(layers: Array) -> float:
    return float(np.linalg.norm(layers[1:]) / max(float(np.linalg.norm(layers[0])), 1e-150))
