"""What the cache holds of a sweep, and what the rest will cost, by the names of the blocks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.families.family import Family
from singlq.store.blocks import Block
from singlq.store.boxes import Box, Span
from singlq.store.cache import Cache
from singlq.store.coverage import Region, merged, regions_of, uncovered
from singlq.store.revisions import Correction
from singlq.store.shelves import may_touch, shelves_of
from singlq.study.grid import Sweep
from singlq.study.layer import Layer, layers_of
from singlq.study.seeds import Seeds

MOST_LISTED = 1024  # cases, and runs of seeds, of a box: each of its blocks lists them


@dataclass(frozen=True)
class Stored:
    """A block that has points of a grid."""

    block: Block
    span: Span
    written: float
    corrections: tuple[Correction, ...]  # that may have touched its points

    @property
    def is_complete(self) -> bool:
        """Whether every point of it serves. If not, only reading it tells which do."""
        return not (self.block.failed or self.corrections)


@dataclass(frozen=True, eq=False)
class Gap:
    """Points that no complete block has."""

    box: Box
    cases: Array  # their positions in the sweep
    methods: tuple[str, ...]

    @property
    def size(self) -> int:
        return self.box.size * len(self.methods)


@dataclass(eq=False)
class Column:
    """The points of one layer, family and n."""

    layer: Layer
    label: str
    n: int
    grid: Box
    shelves: dict[str, str]  # where the new points of each method go
    stored: dict[str, list[Stored]] = field(default_factory=lambda: defaultdict(list))
    seconds: float | None = None  # that a stored point of this n has taken

    @property
    def family(self) -> Family:
        return self.layer.sweep.families[self.label]

    @property
    def size(self) -> int:
        return self.grid.size * len(self.shelves)

    @cached_property
    def gaps(self) -> list[Gap]:
        """Methods that lack the same points share a gap, and so share their draws."""
        methods: dict[tuple[bytes, ...], tuple[Region, list[str]]] = {}
        for method in self.shelves:
            spans = (each.span for each in self.stored[method] if each.is_complete)
            for region in uncovered(self.grid, spans):
                methods.setdefault(region.key, (region, []))[1].append(method)
        gaps = []
        for region, names in methods.values():
            box = region.box(self.grid)
            for cases, runs in product(_short(region.cases), _short(box.seeds.runs)):
                some = replace(box, cases=self.grid.cases[cases], seeds=Seeds(runs))
                gaps.append(Gap(some, cases, tuple(names)))
        return gaps

    @property
    def lacking(self) -> int:
        return sum(gap.size for gap in self.gaps)


def survey(sweep: Sweep, cache: Cache) -> list[Column]:
    columns = []
    for layer in layers_of(sweep):
        grid = Box(sweep.case_codes, sweep.seed_axis, np.array(sweep.delta), np.array(layer.tol))
        for label in sweep.families:
            columns += _columns(layer, label, grid, cache)
    return columns


def _short(axis: Array) -> list[Array]:
    return np.split(axis, range(MOST_LISTED, len(axis), MOST_LISTED))


def _columns(layer: Layer, label: str, grid: Box, cache: Cache) -> list[Column]:
    served = {method: shelves_of(layer, label, method) for method in layer.methods}
    newest = {method: shelves[0].name for method, shelves in served.items()}
    columns = {n: Column(layer, label, n, grid, newest) for n in layer.sweep.n}
    family = layer.sweep.families[label]
    timed: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for method, shelves in served.items():
        for shelf in shelves:
            blocks = {b: when for b, when in cache.blocks(shelf.name).items() if b.n in columns}
            # To ask a correction may cost a solve, so it is asked only where it matters.
            since = tuple(each for each in shelf.corrections if blocks and may_touch(each, family))
            for block, span in _on_grid(cache, sorted(blocks), grid):
                columns[block.n].stored[method].append(Stored(block, span, blocks[block], since))
            for block in blocks:
                timed[block.n].append((block.microseconds, block.points - block.failed))
    for n, times in timed.items():
        microseconds, points = np.sum(times, axis=0).tolist()
        columns[n].seconds = max(microseconds, 1) * 1e-6 / points if points else None
    return list(columns.values())


def _on_grid(cache: Cache, blocks: list[Block], grid: Box) -> Iterator[tuple[Block, Span]]:
    by_box: dict[Box, dict[Block, Span]] = defaultdict(dict)
    for block in blocks:
        if (span := cache.span(block)) is not None:
            by_box[span.box][block] = span
    for spans in by_box.values():
        # Most boxes are wholly on the grid or wholly off it, and their blocks need no look.
        whole = list(merged(spans.values()))
        shared = sum(points_on(grid, span) for span in whole)
        if shared == sum(map(len, whole)):
            yield from spans.items()
        elif shared:
            yield from ((block, span) for block, span in spans.items() if points_on(grid, span))


def points_on(grid: Box, span: Span) -> int:
    regions = regions_of(span, grid)
    return sum(len(r.cases) * len(r.seeds) * len(r.delta) * len(r.tol) for r in regions)


def costs(columns: list[Column]) -> list[float | None]:
    """Seconds a point of each column, by the nearest n of its family that has been timed."""
    timed = defaultdict(list)
    for column in columns:
        if column.seconds:
            timed[column.layer, column.label].append((column.n, column.seconds))
    found: list[float | None] = []
    for column in columns:
        known = timed[column.layer, column.label]
        distances = [abs(np.log(max(n, 1) / max(column.n, 1))) for n, _ in known]
        found.append(guess_cost(column.n, *known[np.argmin(distances)]) if known else None)
    return found


def guess_cost(n: int, known_n: int = 100, known: float = 0.005) -> float:
    """Seconds a point, from those at a known size: a fixed part, then dense algebra."""
    return known * (n * n + 10) / (known_n * known_n + 10)
