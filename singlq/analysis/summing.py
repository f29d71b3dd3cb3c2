"""From a dataset to its summary, in passes over its pieces.

The first pass adds up each cell. The next narrow down the quantiles. Those decide which cells a
line goes through, and the last two add up each line's groups of seeds, for its interval.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from singlq.analysis import fits, paper
from singlq.analysis.ensemble import ANGLE_LEVELS, AXES, Cells
from singlq.analysis.measure_table import LEVELS
from singlq.analysis.pieces import Piece, Source, unreadable
from singlq.analysis.quantiles import Brackets, narrowed_quantiles, quantiles
from singlq.analysis.regression import MAX_GROUPS, Lines, half_widths
from singlq.analysis.summary import Summary
from singlq.analysis.sums import RANGES, Sums, cell_sums, extent, merge, merge_failures
from singlq.core.linalg.matrices import Array
from singlq.store.chunks import Slices

PIECES_A_TASK = 10
GROUPS_AT_ONCE = 250_000  # of all the lines of a pass together

Step = Callable[[Piece], Sums]
# Gives the results of some tasks in their order.
Runner = Callable[[Sequence[Callable[[], Any]]], Iterable[Any]]


def in_turn(tasks: Sequence[Callable[[], Any]]) -> Iterator[Any]:
    return (task() for task in tasks)


def sum_up(source: Source, run: Runner = in_turn, threads: int = 1) -> Summary:
    """With enough slabs to keep the threads busy, a task sums up a whole one."""
    status = source.array("status")
    if status.nchunks_initialized < status.nchunks:
        raise unreadable(source.url)
    *dimensions, _ = status.metadata.dimension_names
    along = (name for name, array in source.group.arrays() if array.ndim == 1 and name != "seed")
    coordinates = {name: source.read(name) for name in along}
    coordinates |= {k: v.astype(object) for k, v in coordinates.items() if v.dtype.kind in "TU"}
    summary = Summary(source.attributes, dimensions, status.shape[-1], coordinates)
    slabs = [_Slab(source, slab, _printed_tables(summary, slab)) for slab in source.slabs()]
    few = len(slabs) < 4 * threads and len(source.spans()) > 1
    failures: dict[str, Any] = {}
    found = (each(run) for each in slabs) if few else run(slabs)
    for slab, sums in zip(slabs, found, strict=True):
        failures = merge_failures(failures, sums.pop("failures"))
        for name, array in sums.items():
            if name not in summary.arrays:
                shape = (*status.shape[:-4], *array.shape[-3:])
                summary.arrays[name] = np.zeros(shape, dtype=array.dtype)
            summary.arrays[name][slab.slab] = array
    for text, (points, (*cell, position)) in failures.items():
        at = (f"{name} = {coordinates[name][i]}" for name, i in zip(dimensions, cell, strict=True))
        (seed,) = source.read("seed", (slice(position, position + 1),))
        example = ", ".join([f"sweep {summary.attributes['sweep']}", *at, f"seed = {seed}"])
        reason = text.removeprefix("failed: ")
        summary.failures.append({"reason": reason, "points": points, "example": example})
    return summary


def _printed_tables(summary: Summary, slab: Slices) -> list[paper.Printed]:
    if len(slab) > 2:  # the paper has no parameters
        return []
    families, methods = (
        summary.coordinates[n][s] for n, s in zip(summary.dimensions, slab, strict=False)
    )
    axes = {name: summary.coordinates[name] for name in AXES}
    return [
        replace(printed, position=(i, j))
        for i, family in enumerate(families)
        for j, method in enumerate(methods)
        for printed in paper.tables_in(family, method, summary.attributes["noise"], axes)
    ]


@dataclass(frozen=True)
class _Slab:
    source: Source
    slab: Slices
    printed: list[paper.Printed]

    def __call__(self, run: Runner = in_turn) -> Sums:
        passes = _Passes(self.source, self.slab, run)
        sums = passes.total(partial(_first_sums, printed=self.printed))
        wanted = {"angle": ANGLE_LEVELS}
        wanted |= dict.fromkeys(self.source.attributes.get("measures", ()), LEVELS)
        wanted |= {name: {"median": 0.5} for name in paper.COMPARED if self.printed}
        for name, levels in wanted.items():
            found = passes.quantiles(name, list(levels.values()), sums)
            sums |= {f"{name} {key}": values for key, values in zip(levels, found, strict=True)}
        if "cases" in self.source.attributes["settings"]:
            return sums  # its lines go through all the cases, and have no interval
        cells = Cells({name: self.source.read(name) for name in AXES}, sums)
        for x, name, lines in fits.lines_of(cells):
            shape = [*sums["right"].shape]
            shape[AXES.index(x) - 3] = 1
            sums[fits.interval_name(x, name)] = passes.half_widths(lines, RANGES[name]).reshape(
                shape
            )
        for printed in self.printed:
            widths = sums.setdefault(
                printed.interval_name, np.zeros((*sums["right"].shape[:2], 1, 1, 1))
            )
            widths[printed.position] = passes.half_widths(printed.line(sums["all points"]), False)
        return sums


class _Passes:
    """Over one slab. If that is a single piece, it is read once."""

    def __init__(self, source: Source, slab: Slices, run: Runner):
        self._source, self._slab, self._run, self._spans = source, slab, run, source.spans()
        self._only = Piece(source, slab, self._spans[0]) if len(self._spans) == 1 else None

    def total(self, step: Step | Sequence[Step]) -> Sums:
        """`step` may be a list, with one for each piece."""
        steps = [step] * len(self._spans) if callable(step) else step
        if self._only:
            return steps[0](self._only)
        pairs = list(zip(self._spans, steps, strict=True))
        tasks = [
            partial(_add_up, self._source, self._slab, pairs[start : start + PIECES_A_TASK])
            for start in range(0, len(pairs), PIECES_A_TASK)
        ]
        return reduce(merge, self._run(tasks))

    def quantiles(self, name: str, levels: Sequence[float], sums: Sums) -> Array:
        if self._only:
            return quantiles(self._only[name], levels)
        count, least, greatest = (sums[f"{name} {key}"] for key in ("count", "minimum", "maximum"))

        def look(brackets: Brackets) -> Sums:
            return self.total(partial(_histograms, name=name, brackets=brackets))

        found = narrowed_quantiles(look, count.ravel(), (least.ravel(), greatest.ravel()), levels)
        return found.reshape(-1, *count.shape)

    def half_widths(self, lines: Lines, only_right: bool) -> Array:
        widths, seeds = np.full(len(lines), np.nan), self._spans[-1].stop
        fitted = np.flatnonzero(lines.chosen.any(axis=1) & (seeds > 1))
        step = GROUPS_AT_ONCE // min(seeds, MAX_GROUPS)
        for start in range(0, len(fitted), step):
            some = fitted[start : start + step]
            own: dict[str, Any] = {"lines": lines[some], "only_right": only_right}
            counts = np.array(list(self.total(partial(_seeds_on, **own)).values()))
            total, before = counts.sum(axis=0), counts.cumsum(axis=0) - counts
            steps = [partial(_group_sums, before=each, total=total, **own) for each in before]
            widths[some] = half_widths(self.total(steps)["sums"], total)
        return widths


def _add_up(source: Source, slab: Slices, steps: list[tuple[slice, Step]]) -> Sums:
    return reduce(merge, (step(Piece(source, slab, seeds)) for seeds, step in steps))


def _first_sums(piece: Piece, printed: list[paper.Printed]) -> Sums:
    sums = cell_sums(piece)
    for table in printed:
        for name in paper.COMPARED:
            sums |= extent(name, piece[name])
        sums.setdefault(table.agreeing_name, np.zeros_like(sums["right"]))
        sums[table.agreeing_name][table.index] = table.agreeing(
            *(piece[name][table.index] for name in paper.COMPARED)
        )
    return sums


def _histograms(piece: Piece, name: str, brackets: Brackets) -> Sums:
    return brackets.histograms(_by_cell(piece[name]))


def _seeds_on(piece: Piece, lines: Lines, only_right: bool) -> Sums:
    counts = lines.seeds_on(_by_cell(piece.fitted(only_right))).sum(axis=1)
    return {f"from {piece.seeds.start}": counts}


def _group_sums(piece: Piece, lines: Lines, only_right: bool, before: Array, total: Array) -> Sums:
    fitted, logs = _by_cell(piece.fitted(only_right)), _by_cell(piece.logs)
    return {"sums": lines.group_sums(fitted, logs, before, total)}


def _by_cell(values: Array) -> Array:
    return values.reshape(math.prod(values.shape[:-1]), -1)
