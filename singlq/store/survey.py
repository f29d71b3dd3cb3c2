"""What the cache already holds of a sweep, and what the rest will cost."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.families.python import PythonFamily
from singlq.store.cache import Cache
from singlq.store.points import Points
from singlq.store.shelves import Shelf, positions_of, touched
from singlq.study.grid import Layer

MISSING, FAILED, DONE = 0, 1, 2
_BUT_FAMILY_METHOD_AND_N = (2, 4, 5, 6)


class Survey:
    """`state` is MISSING, FAILED or DONE over a layer's grid, for the points read so far."""

    def __init__(self, layer: Layer):
        self.layer = layer
        self.state = np.full(layer.shape, MISSING, dtype=np.uint8)
        self.corrected: Counter[str] = Counter()  # stored points that are out of date, by reason
        self._seconds = np.zeros((*layer.shape[:2], len(layer.sweep.n)))

    def read(
        self, cache: Cache, adopt: bool = False
    ) -> Iterator[tuple[tuple[int, int], Array, Points]]:
        """The cached points, with their (family, method) index and their flat indices there.

        A success outranks a failure, and otherwise the first copy of a point counts. With `adopt`,
        what an earlier revision stored of a user's function is copied to this one's shelf, so that
        the function need not be asked again whether a correction touches it.
        """
        for position, label, shelves in positions_of(self.layer):
            state = self.state[position].reshape(-1)
            adopts = adopt and isinstance(self.layer.sweep.families[label], PythonFamily)
            for shelf in shelves:
                for points in cache.read(shelf.name):
                    flat = self.layer.locate(points.columns)
                    outcome = np.where(points.ok, DONE, FAILED)
                    news = np.flatnonzero((flat >= 0) & (state[flat] < outcome))
                    if shelf.corrections:
                        news = self._still_right(news[points.ok[news]], flat, shelf, label)
                    if len(news) == 0:
                        continue
                    if not points.ok.all():  # so that a success is written last
                        news = news[np.argsort(outcome[news], kind="stable")]
                    flat, points = flat[news], points[news]
                    state[flat] = outcome[news]
                    self._note_seconds(position, flat, points)
                    if adopts and shelf.corrections:
                        cache.add(shelves[0].name, points)
                    yield position, flat, points

    def count(self, outcome: int) -> int:
        return int(np.count_nonzero(self.state == outcome))

    def mean_seconds(self) -> Array:
        """The measured cost of a point by (family, method, n), or NaN."""
        done = np.count_nonzero(self.state == DONE, axis=_BUT_FAMILY_METHOD_AND_N)
        return np.asarray(self._seconds / np.where(done, done, np.nan))

    def seconds_left(self) -> float:
        """Worker seconds for the points not done; NaN if some have no measured cost to go by."""
        left = np.count_nonzero(self.state != DONE, axis=_BUT_FAMILY_METHOD_AND_N)
        sizes = np.maximum(self.layer.axes["n"], 1)
        costs = np.apply_along_axis(lambda row: _estimate_costs(sizes, row), 2, self.mean_seconds())
        return float(np.sum(left * costs, where=left > 0))

    def _still_right(self, chosen: Array, flat: Array, shelf: Shelf, label: str) -> Array:
        for correction in shelf.corrections:
            is_touched = touched(correction, self.layer, label, flat[chosen])
            self.corrected += Counter({correction.reason: int(is_touched.sum())})
            chosen = chosen[~is_touched]
        return chosen

    def _note_seconds(self, position: tuple[int, int], flat: Array, points: Points) -> None:
        sizes, *inner = self.layer.shape[3:]
        seconds = np.nan_to_num(points.columns["seconds"])
        self._seconds[position] += np.bincount(flat // np.prod(inner) % sizes, seconds, sizes)


def survey(layer: Layer, cache: Cache, adopt: bool = False) -> Survey:
    found = Survey(layer)
    for _ in found.read(cache, adopt):
        pass
    return found


def _estimate_costs(sizes: Array, measured: Array) -> Array:
    """Seconds a point at each n, from the nearest measured size; NaN if there is none."""
    known = np.flatnonzero(~np.isnan(measured))
    if len(known) == 0:
        return measured
    nearest = known[np.abs(np.log(sizes[:, None] / sizes[known])).argmin(axis=1)]
    return guess_cost(sizes, sizes[nearest], measured[nearest])


def guess_cost(n: Array | int, known_n: Array | int = 100, known: Array | float = 0.005) -> Array:
    """Seconds a point, from those at a known size: a fixed part, then dense algebra."""
    return np.asarray(known * (np.square(n, dtype=float) + 10) / (np.square(known_n) + 10))
