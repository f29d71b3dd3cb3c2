"""Sets of seeds, kept as runs of consecutive numbers so that a billion take no more than one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from singlq.core.linalg.matrices import Array


@dataclass(frozen=True, eq=False)
class Seeds:
    """Distinct seeds in rising order. A seed's position is its place in that order."""

    runs: Array  # a row [first, last + 1) for each run

    @classmethod
    def of(cls, seeds: int | Sequence[int] | Array) -> Seeds:
        """From a count, which starts at 0, or from a sorted list."""
        if isinstance(seeds, int):
            return cls(np.array([[0, seeds]], dtype=np.int64))
        values = np.asarray(seeds, dtype=np.int64)
        return cls.joined(np.column_stack([values, values + 1]))

    @classmethod
    def joined(cls, runs: Array) -> Seeds:
        """From sorted runs that do not overlap, but may touch."""
        gaps = runs[1:, 0] > runs[:-1, 1]
        return cls(np.column_stack([runs[np.r_[True, gaps], 0], runs[np.r_[gaps, True], 1]]))

    def __len__(self) -> int:
        return int(self._before[-1])

    def at(self, positions: Array) -> Array:
        run = np.searchsorted(self._before, positions, side="right") - 1
        return np.asarray(self.runs[run, 0] + positions - self._before[run])

    def count_below(self, seeds: Array) -> Array:
        run = np.maximum(np.searchsorted(self.runs[:, 0], seeds, side="right") - 1, 0)
        first, end = self.runs[run, 0], self.runs[run, 1]
        return np.asarray(self._before[run] + np.clip(seeds, first, end) - first)

    def positions(self, seeds: Array) -> Array:
        """The position of each seed, or −1 if it is not one of these."""
        below = self.count_below(seeds)
        return np.where(self.count_below(seeds + 1) > below, below, -1)

    def between(self, start: int, stop: int) -> Seeds:
        """Those at the positions from `start` up to `stop`, of which there must be one."""
        ends = np.array([start, stop - 1])
        first, last = np.searchsorted(self._before, ends, side="right") - 1
        runs = self.runs[first : last + 1].copy()
        runs[0, 0], runs[-1, 1] = self.at(ends) + np.array([0, 1])
        return Seeds(runs)

    @cached_property
    def _before(self) -> Array:
        """How many seeds come before each run, and then how many there are."""
        return np.concatenate([[0], np.cumsum(self.runs[:, 1] - self.runs[:, 0])])
