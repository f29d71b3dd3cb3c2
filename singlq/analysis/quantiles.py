"""Exact quantiles over the seeds, also of more seeds than memory holds.

Those are found by narrowing: each pass makes a histogram of the range in which a wanted value
lies, and the next looks only at that value's bin (Munro and Paterson, "Selection and sorting with
limited storage", Theoret. Comput. Sci. 12, 1980).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from singlq.core.linalg.matrices import Array

BINS = 250_000  # of all the histograms of a pass together
_SIGN = np.uint64(1 << 63)

Histograms = dict[str, Array]


def quantiles(values: Array, levels: Sequence[float]) -> Array:
    """For each level, the quantile over the last axis. NaN is left out, and infinities count."""
    ordered = np.sort(values, axis=-1)  # NaN sorts last
    count = np.count_nonzero(~np.isnan(values), axis=-1)
    return _between(lambda ranks: np.take_along_axis(ordered, ranks, axis=-1), count, levels)


def narrowed_quantiles(
    look: Callable[[Brackets], Histograms],
    count: Array,
    extremes: tuple[Array, Array],
    levels: Sequence[float],
) -> Array:
    """The same for rows that are seen only through `look`, which adds up `Brackets.histograms`
    over all their values."""

    def values_at(ranks: Array) -> Array:
        least, greatest = (np.broadcast_to(_keys(each)[:, None], ranks.shape) for each in extremes)
        high = np.where(ranks == 0, least, greatest)
        low = np.where(ranks >= count[:, None] - 1, high, least)
        while (low < high).any():
            found = look(Brackets(low, high))
            below = found["count"].cumsum(axis=-1)
            bin = np.argmax(below > ranks[..., None], axis=-1)[..., None]
            own = {key: np.take_along_axis(found[key], bin, axis=-1)[..., 0] for key in found}
            is_open = low < high
            ranks = ranks - np.take_along_axis(below, bin, axis=-1)[..., 0] + own["count"]
            low, high = np.where(is_open, [own["minimum"], own["maximum"]], low)
        return np.asarray(np.where(low & _SIGN, low ^ _SIGN, ~low).view(float))

    return _between(values_at, count, levels)


@dataclass(frozen=True)
class Brackets:
    """For each row, some ranges of keys, each of which holds one wanted value."""

    low: Array
    high: Array

    def histograms(self, values: Array) -> Histograms:
        """The count, the least and the greatest key in each bin of each open range."""
        keys, bins = _keys(values), max(BINS // self.low.size, 4)
        shape = self.low.shape[1], len(keys) * bins
        count, most = np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.uint64)
        least, first = ~most, dict[bytes, int]()
        for column, (low, high) in enumerate(zip(self.low.T, self.high.T, strict=True)):
            if (same := first.setdefault(low.tobytes() + high.tobytes(), column)) != column:
                count[column], least[column], most[column] = count[same], least[same], most[same]
                continue
            top = np.where(low < high, high, 0)  # which no key is under
            is_inside = (keys >= low[:, None]) & (keys <= top[:, None])
            inside = keys[is_inside]
            row = np.arange(len(keys)).repeat(np.count_nonzero(is_inside, axis=1))
            width = (high - low) // np.uint64(bins) + np.uint64(1)
            bin = row * bins + ((inside - low[row]) // width[row]).astype(np.intp)
            count[column] = np.bincount(bin, minlength=shape[1])
            np.minimum.at(least[column], bin, inside)
            np.maximum.at(most[column], bin, inside)
        found = {"count": count, "minimum": least, "maximum": most}
        return {
            key: each.reshape(-1, len(keys), bins).swapaxes(0, 1) for key, each in found.items()
        }


def _between(values_at: Callable[[Array], Array], count: Array, levels: Sequence[float]) -> Array:
    position = np.maximum(count - 1, 0)[..., None] * np.asarray(levels)
    ranks = np.concatenate([np.floor(position), np.ceil(position)], axis=-1).astype(int)
    below, above = np.split(values_at(ranks), 2, axis=-1)
    with np.errstate(invalid="ignore", over="ignore"):
        between = below + position % 1 * (above - below)
        found = np.where(np.isinf(below) | (below == above), below, between)
    return np.moveaxis(found, -1, 0)


def _keys(values: Array) -> Array:
    """Whole numbers in the order of the floats. NaN lies beyond both infinities."""
    bits = np.add(values, 0.0, dtype=float).view(np.uint64)  # which also makes −0 into 0
    return np.asarray(bits ^ ((bits.view(np.int64) >> 63).view(np.uint64) | _SIGN))
