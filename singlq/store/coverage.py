"""Which points of a grid some spans leave out, found without listing a point."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.store.boxes import Box, Span, positions
from singlq.store.scattered import box_labels, random_words
from singlq.study.seeds import Seeds


@dataclass(frozen=True, eq=False)
class Region:
    """A box within a grid, by its positions on the grid's axes."""

    cases: Array
    seeds: Seeds  # here they are positions too
    delta: Array
    tol: Array

    @property
    def key(self) -> tuple[bytes, ...]:
        return tuple(axis.tobytes() for axis in (self.cases, self.seeds.runs, self.delta, self.tol))

    def box(self, grid: Box) -> Box:
        runs = [grid.seeds.between(start, stop).runs for start, stop in self.seeds.runs.tolist()]
        seeds = Seeds(np.concatenate(runs))
        return Box(grid.cases[self.cases], seeds, grid.delta[self.delta], grid.tol[self.tol])


def regions_of(span: Span, grid: Box) -> Iterator[Region]:
    """The parts of a span that are on a grid."""
    box = span.box
    for cases, seeds, delta, tol in span.ranges():
        found = [
            grid.case_positions(box.cases[cases.start : cases.stop]),
            positions(grid.delta, box.delta[delta.start : delta.stop]),
            positions(grid.tol, box.tol[tol.start : tol.stop]),
        ]
        on_cases, on_delta, on_tol = (axis[axis >= 0] for axis in found)
        runs = grid.seeds.count_below(box.seeds.between(seeds.start, seeds.stop).runs)
        runs = runs[runs[:, 0] < runs[:, 1]]
        if len(on_cases) and len(runs) and len(on_delta) and len(on_tol):
            yield Region(on_cases, Seeds.joined(runs), on_delta, on_tol)


def merged(spans: Iterable[Span]) -> Iterator[Span]:
    """The same points in fewer spans: the blocks of a finished run become one."""
    by_box: dict[Box, list[tuple[int, int]]] = defaultdict(list)
    for span in spans:
        by_box[span.box].append((span.start, span.stop))
    for box, ranges in by_box.items():
        (first, end), *others = sorted(ranges)
        for start, stop in others:
            if start > end:
                yield Span(box, first, end)
                first = start
            end = max(end, stop)
        yield Span(box, first, end)


def uncovered(grid: Box, spans: Iterable[Span]) -> Iterator[Region]:
    """Regions that do not overlap, and hold just the points that no span has."""
    covered = [region for span in merged(spans) for region in regions_of(span, grid)]
    for cases, regions in _cases_alike(len(grid.cases), covered):
        runs: dict[tuple[bytes, bytes], list[tuple[int, int]]] = defaultdict(list)
        for run, active in _seeds_alike(len(grid.seeds), regions):
            for delta, tol in _cells_left(grid, active):
                runs[delta.tobytes(), tol.tobytes()].append(run)
        for cells, found in runs.items():
            delta, tol = (np.frombuffer(axis, dtype=np.intp) for axis in cells)
            yield Region(cases, Seeds.joined(np.array(found)), delta, tol)


def _cases_alike(count: int, regions: Sequence[Region]) -> Iterator[tuple[Array, list[Region]]]:
    """Sets of cases, each with the regions that have them all. No other has any of them."""
    marks = np.zeros(count, dtype=np.uint64)
    words = random_words(np.random.default_rng(0), len(regions))
    for region, word in zip(regions, words, strict=True):
        marks[region.cases] += word
    labels = np.unique(marks, return_inverse=True)[1]
    having: dict[int, list[Region]] = defaultdict(list)
    for region in regions:
        for label in np.unique(labels[region.cases]).tolist():
            having[label].append(region)
    sets = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    return ((cases, having[label]) for label, cases in enumerate(sets))


def _seeds_alike(
    count: int, regions: Sequence[Region]
) -> Iterator[tuple[tuple[int, int], set[Region]]]:
    """The same for runs of seeds."""
    changes: dict[int, set[Region]] = defaultdict(set)
    for region in regions:
        for end in region.seeds.runs.ravel().tolist():
            changes[end].add(region)
    active: set[Region] = set()
    for start, stop in pairwise(sorted({0, count, *changes})):
        active = active ^ changes[start]
        yield (start, stop), active


def _cells_left(grid: Box, regions: Iterable[Region]) -> Iterator[tuple[Array, Array]]:
    is_left = np.ones((len(grid.delta), len(grid.tol)), dtype=bool)
    for region in regions:
        is_left[region.delta[:, None], region.tol] = False
    if is_left.all():
        yield np.arange(len(grid.delta)), np.arange(len(grid.tol))
    elif is_left.any():
        delta, tol = np.nonzero(is_left)
        labels = box_labels([delta, tol])
        for label in range(labels.max() + 1):
            yield np.unique(delta[labels == label]), np.unique(tol[labels == label])
