"""What the cache already holds of a sweep, and what the rest will cost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from singlq.core.matrices import Array
from singlq.store.cache import Cache, shelf_of
from singlq.store.points import Points
from singlq.study.grid import Sweep

MISSING, FAILED, DONE = 0, 1, 2


def shelves_of(sweep: Sweep) -> Iterator[tuple[tuple[int, int], str]]:
    """The shelf of each (family, method) index of a sweep."""
    for i, family in enumerate(sweep.families.values()):
        for j, method in enumerate(sweep.methods):
            yield (i, j), shelf_of(method, family, sweep.noise)


def cached_points(
    sweep: Sweep, cache: Cache, state: Array
) -> Iterator[tuple[tuple[Array, ...], Points]]:
    """The sweep's points in the cache, with their indices. It brings `state` up to date, and
    leaves out what is no news to it: a success outranks a failure."""
    for position, shelf in shelves_of(sweep):
        for points in cache.read(shelf):
            inside, indices = sweep.locate(points.columns)
            points = points[inside]
            for outcome, chosen in (FAILED, ~points.ok), (DONE, points.ok):
                chosen = chosen & (state[position][indices] < outcome)
                if chosen.any():
                    index = tuple(axis[chosen] for axis in indices)
                    state[position][index] = outcome
                    yield (*map(np.asarray, position), *index), points[chosen]


@dataclass
class Survey:
    state: Array  # MISSING, FAILED or DONE, over the whole grid
    seconds: Array  # the mean measured cost of a point by (family, method, n), or NaN

    def count(self, outcome: int) -> int:
        return int(np.count_nonzero(self.state == outcome))

    def seconds_left(self, sizes: Array) -> float:
        """Worker seconds for the points not done; NaN if some have no measured cost to go by."""
        left = np.count_nonzero(self.state != DONE, axis=(3, 4, 5))
        costs = np.apply_along_axis(lambda row: _estimate_costs(sizes, row), 2, self.seconds)
        return float(np.sum(left * costs, where=left > 0))


def survey(sweep: Sweep, cache: Cache) -> Survey:
    state = np.full(sweep.shape, MISSING, dtype=np.uint8)
    total = np.zeros(sweep.shape[:3])
    for index, points in cached_points(sweep, cache, state):
        np.add.at(total, index[:3], np.nan_to_num(points.columns["seconds"]))
    done = np.count_nonzero(state == DONE, axis=(3, 4, 5))
    return Survey(state, total / np.where(done, done, np.nan))


def _estimate_costs(sizes: Array, measured: Array) -> Array:
    """Seconds a point at each n, from the nearest measured size; NaN if there is none."""
    known = np.flatnonzero(~np.isnan(measured))
    if len(known) == 0:
        return measured
    nearest = known[np.abs(np.log(sizes[:, None] / sizes[known])).argmin(axis=1)]
    return guess_cost(sizes, sizes[nearest], measured[nearest])


def guess_cost(n: Array | int, known_n: Array | int = 100, known: Array | float = 0.02) -> Array:
    """Seconds a point, from those at a known size: Python's overhead, then dense algebra."""
    return np.asarray(known * (np.square(n, dtype=float) + 900) / (np.square(known_n) + 900))
