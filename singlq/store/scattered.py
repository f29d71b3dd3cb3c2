"""Points in any order, each with its own coordinates, and their sorting into boxes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.store.boxes import Box, Span
from singlq.store.points import Points
from singlq.study.seeds import Seeds


@dataclass
class Scattered:
    coordinates: Sequence[Array]  # case, seed, δ and tol
    points: Points

    @classmethod
    def of(cls, span: Span, points: Points) -> Scattered:
        cases, seeds = span.draws()
        draw, delta, tol = span.coordinates(np.arange(len(span)))
        return cls([span.box.cases[cases][draw], seeds[draw], delta, tol], points)

    @classmethod
    def joined(cls, parts: Sequence[Scattered]) -> Scattered:
        points = Points.blank(len(parts[0].points.table) - 1, sum(len(p.points) for p in parts))
        start = 0
        for part in parts:
            points.put(start + np.arange(len(part.points)), part.points)
            start += len(part.points)
        axes = zip(*(part.coordinates for part in parts), strict=True)
        return cls([np.concatenate(axis) for axis in axes], points)

    def __getitem__(self, places: Array) -> Scattered:
        return Scattered([axis[places] for axis in self.coordinates], self.points[places])

    def boxes(self) -> Iterator[tuple[Span, Points]]:
        """Each point once, in few boxes. A success outranks a failure."""
        if not len(self.points):
            return
        indices = [np.unique(axis, return_inverse=True)[1] for axis in self.coordinates]
        order = np.lexsort([~self.points.ok, *indices[::-1]])
        order = order[np.r_[True, np.any([np.diff(index[order]) for index in indices], axis=0)]]
        labels = box_labels([index[order] for index in indices])
        order = order[np.argsort(labels, kind="stable")]
        for members in np.split(order, np.cumsum(np.bincount(labels))[:-1]):
            cases, seeds, delta, tol = (np.unique(axis[members]) for axis in self.coordinates)
            yield Box(cases, Seeds.of(seeds), delta, tol).whole(), self.points[members]


def box_labels(indices: Sequence[Array]) -> Array:
    """Number distinct points, given by their indices on each axis, so that equal numbers fill a
    box.

    From the last axis to the second, the points of a line are marked with the set of indices on
    it, and only lines with equal marks go on together. A set is known by the sum of a random
    64-bit number for each member, as in Zobrist's hashing (Tech. Rep. 88, Wisconsin, 1970).
    """
    random = np.random.default_rng(0)
    marks = np.zeros(len(indices[0]), dtype=np.uint64)
    terms = [random_words(random, int(index.max()) + 1)[index] for index in indices]
    for axis in reversed(range(1, len(indices))):
        lines = np.unique(sum(terms[:axis], marks), return_inverse=True)[1]
        sums = np.zeros(lines.max() + 1, dtype=np.uint64)
        np.add.at(sums, lines, terms[axis])
        kinds = np.unique(marks + sums[lines], return_inverse=True)[1]
        marks = random_words(random, int(kinds.max()) + 1)[kinds]
    return np.unique(marks, return_inverse=True)[1]


def random_words(random: np.random.Generator, count: int) -> Array:
    return random.integers(2**64, size=count, dtype=np.uint64)
