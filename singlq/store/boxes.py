"""Boxes of points, and spans of a box. A tile, a block and a chunk each describe itself so."""

from __future__ import annotations

import base64
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.study.seeds import Seeds

Ranges = tuple[range, ...]  # of positions along each axis of a box


@dataclass(frozen=True, eq=False)
class Box:
    """Every combination of its axes, in the order (case, seed, δ, tol). δ and tol are sorted.

    The points of a draw, which is one seed of one case, are thus adjacent.
    """

    cases: Array  # the code of each, as one complex number
    seeds: Seeds
    delta: Array
    tol: Array

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.cases), len(self.seeds), len(self.delta), len(self.tol)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def points_a_draw(self) -> int:
        return len(self.delta) * len(self.tol)

    def whole(self) -> Span:
        return Span(self, 0, self.size)

    def case_positions(self, codes: Array) -> Array:
        """The position of each case, or −1 if it is not in this box."""
        order, ordered = self._sorted_cases
        found = positions(ordered, codes)
        return np.where(found < 0, -1, order[found])

    def to_json(self) -> dict[str, object]:
        cases = base64.b64encode(self.cases.astype("<c16").tobytes()).decode()
        axes = {"seeds": self.seeds.runs, "delta": self.delta, "tol": self.tol}
        return {"cases": cases} | {name: axis.tolist() for name, axis in axes.items()}

    @classmethod
    def from_json(cls, text: bytes) -> Box:
        axes = json.loads(text)
        cases = np.frombuffer(base64.b64decode(axes["cases"]), dtype="<c16")
        seeds = Seeds(np.array(axes["seeds"], dtype=np.int64))
        return cls(cases, seeds, np.array(axes["delta"]), np.array(axes["tol"]))

    @cached_property
    def _sorted_cases(self) -> tuple[Array, Array]:
        order = np.argsort(self.cases)
        return order, self.cases[order]


@dataclass(frozen=True)
class Span:
    """The points of a box from the flat index `start` up to `stop`."""

    box: Box
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def part(self, start: int, stop: int) -> Span:
        """By places within this span."""
        return Span(self.box, self.start + start, min(self.start + stop, self.stop))

    def draws(self) -> tuple[Array, Array]:
        """The position of the case, and the seed, of each draw that it touches."""
        each = self.box.points_a_draw
        draws = np.arange(self.start // each, -(-self.stop // each))
        cases, seeds = np.divmod(draws, len(self.box.seeds))
        return cases, self.box.seeds.at(seeds)

    def coordinates(self, places: Array) -> tuple[Array, Array, Array]:
        """For places within this span: the index among `draws()`, δ and tol."""
        box = self.box
        draw, inner = np.divmod(places + self.start % box.points_a_draw, box.points_a_draw)
        delta, tol = np.divmod(inner, len(box.tol))
        return draw, box.delta[delta], box.tol[tol]

    def places_in(self, other: Span) -> Array:
        """The place of each of its points in another span, or −1 if that does not have it."""
        own, box = self.box, other.box
        cases, seeds = self.draws()
        case, seed = box.case_positions(own.cases)[cases], box.seeds.positions(seeds)
        delta, tol = positions(box.delta, own.delta)[:, None], positions(box.tol, own.tol)
        absent = -box.size
        draw = np.where((case < 0) | (seed < 0), absent, case * len(box.seeds) + seed)
        inner = np.where((delta < 0) | (tol < 0), absent, delta * len(box.tol) + tol)
        flat = (draw[:, None] * box.points_a_draw + inner.ravel()).ravel()
        first = self.start % own.points_a_draw
        places = flat[first : first + len(self)] - other.start
        return np.where((places >= 0) & (places < len(other)), places, -1)

    def ranges(self) -> Iterator[Ranges]:
        """The span as at most seven boxes within its box."""
        return _ranges(self.box.shape, self.start, self.stop)


def positions(axis: Array, values: Array) -> Array:
    """The position of each value on a sorted axis, or −1."""
    found = np.minimum(np.searchsorted(axis, values), len(axis) - 1)
    return np.where(axis[found] == values, found, -1)


def _ranges(shape: tuple[int, ...], start: int, stop: int) -> Iterator[Ranges]:
    if start >= stop:
        return
    each = math.prod(shape[1:])
    first, end = -(-start // each), stop // each  # of the rows that it has whole
    if first < end:
        yield range(first, end), *map(range, shape[1:])
    edges = [(start, stop)] if first > end else [(start, first * each), (end * each, stop)]
    for low, high in edges:
        row = low // each
        for inner in _ranges(shape[1:], low - row * each, high - row * each):
            yield range(row, row + 1), *inner
