"""A tile: points that a worker computes and stores by itself, from their description alone."""

from __future__ import annotations

import time
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from singlq.errors import SinglqError
from singlq.evaluate.failures import MAX_REASONS, OTHER_REASONS
from singlq.evaluate.filling import DrawCost, Filler
from singlq.evaluate.recall import Prior, recall
from singlq.evaluate.recipe import Recipe
from singlq.store.blocks import FULL_BLOCK_POINTS, Block, encode
from singlq.store.boxes import Span
from singlq.store.points import Points
from singlq.store.tokens import Token, Unreachable
from singlq.usercode.calls import Findings
from singlq.usercode.inputs import Input

Reading = tuple[str, Input, str]  # a function's digest, what it has read, and the state of that


@dataclass(frozen=True)
class Tile:
    n: int
    span: Span
    shelves: dict[str, str]  # of each of its methods
    cases: dict[int, dict[str, Any]]  # the parameters, by position in the box
    priors: list[Prior]
    cache: Token | None  # without one, the blocks are handed back
    seconds: float  # after this it hands the rest back, so that a wrong guess costs little
    patience: float | None  # seconds for one point, after which that is set aside
    memory: float  # bytes that a thread may use
    verdict: str | None = None  # the status of all its points, if they are not to be computed
    recorded: frozenset[Reading] = frozenset()  # a block that came of any other is handed back

    def filler(self, recipe: Recipe) -> closing[Filler]:
        methods = tuple(self.shelves)
        return closing(Filler(recipe, self.n, methods, self.cases, self.patience, self.memory))


@dataclass
class Failure:
    points: int
    method: str  # and flat index, of the first
    index: int
    traceback: str


@dataclass
class Outcome:
    """A few numbers, and the blocks' bytes only if the worker could not write them."""

    stop: int  # the flat index up to which the tile is done, but for `aside`
    aside: list[tuple[int, int]] = field(default_factory=list)
    blocks: dict[Block, bytes | None] = field(default_factory=dict)
    computed: int = 0
    recalled: int = 0
    failures: dict[str, Failure] = field(default_factory=dict)  # by status
    corrected: Counter[str] = field(default_factory=Counter)
    seconds: float | None = None  # that a point took
    draw: DrawCost | None = None
    findings: dict[str, Findings] = field(default_factory=dict)  # by the function's digest
    difference: str = ""  # from the stored point, if the tile is a recheck


def run_tile(recipe: Recipe, tile: Tile) -> Outcome:
    with tile.filler(recipe) as filler:
        return _fill_and_store(recipe, tile, filler)


def _fill_and_store(recipe: Recipe, tile: Tile, filler: Filler) -> Outcome:
    span, methods = tile.span, tuple(tile.shelves)
    outcome, deadline = Outcome(span.start), time.monotonic() + tile.seconds
    each = span.box.points_a_draw
    most = FULL_BLOCK_POINTS // each * each or FULL_BLOCK_POINTS
    while outcome.stop < span.stop and (outcome.stop == span.start or time.monotonic() < deadline):
        some = Span(span.box, outcome.stop, min(span.stop, outcome.stop + most))
        found, corrected = recall(tile.priors, tile.cache, some, recipe, methods, filler)
        were_known = [points.ok for points in found]
        if tile.verdict:
            for points in found:
                points.mark(~points.ok, tile.verdict)
            done, aside = len(some), 0
        else:
            done, aside = filler.fill(some, found, deadline)
        cache = tile.cache if _readings(filler.findings) <= tile.recorded else None
        for method, points, was_known in zip(methods, found, were_known, strict=True):
            if done:
                block, data = encode(
                    tile.shelves[method], tile.n, some.part(0, done), points[:done]
                )
                outcome.blocks[block] = None if _write(cache, block, data) else data
                outcome.recalled += (known := int(was_known[:done].sum()))
                outcome.computed += done - block.failed - known
                _note_failures(outcome, method, some.start, points[:done], filler.traces)
        for reason, counts in corrected.items():
            outcome.corrected += Counter({reason: int(counts[:done].sum())})
        outcome.stop += done + aside
        outcome.aside += [(outcome.stop - aside, outcome.stop)] if aside else []
    outcome.seconds, outcome.draw = filler.seconds_a_point, filler.draw_cost
    outcome.findings = filler.findings
    return outcome


def _readings(findings: dict[str, Findings]) -> set[Reading]:
    return {(digest, *read) for digest, each in findings.items() for read in each.inputs.items()}


def _write(cache: Token | None, block: Block, data: bytes) -> bool:
    if cache is None:
        return False
    try:
        cache.folder().write(block.name, data)
    except (Unreachable, SinglqError):  # if the driver cannot either, it says why
        return False
    return True


def _note_failures(
    outcome: Outcome, method: str, start: int, points: Points, traces: dict[str, str]
) -> None:
    failed, statuses = np.flatnonzero(~points.ok), list(points.statuses)
    codes, firsts, counts = np.unique(points.codes[failed], return_index=True, return_counts=True)
    for code, first, count in zip(codes.tolist(), firsts, counts.tolist(), strict=True):
        status = statuses[code]
        if status not in outcome.failures and len(outcome.failures) >= MAX_REASONS:
            status = OTHER_REASONS
        example = Failure(0, method, start + int(failed[first]), traces.get(status, ""))
        outcome.failures.setdefault(status, example).points += count
