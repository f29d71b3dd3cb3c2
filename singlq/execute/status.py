"""How many points of a sweep are done, missing and failed."""

from __future__ import annotations

import uuid
from collections import Counter
from dataclasses import dataclass, field, replace

from singlq.evaluate.filling import Filler
from singlq.evaluate.processes import end_children
from singlq.evaluate.recall import recall
from singlq.execute.backlog import recipe_of
from singlq.execute.priors import priors_of
from singlq.store.blocks import FULL_BLOCK_POINTS
from singlq.store.boxes import Span
from singlq.store.cache import Cache
from singlq.store.coverage import merged
from singlq.store.survey import Column, costs, survey
from singlq.study.grid import Sweep
from singlq.study.layer import Layer


@dataclass
class Status:
    done: int = 0
    missing: int = 0
    failed: int = 0
    worker_seconds_left: float | None = 0.0  # None if some points have no measured cost to go by
    corrected: Counter[str] = field(default_factory=Counter)  # among the missing, by reason


def status_of(sweep: Sweep, cache: Cache) -> dict[Layer, Status]:
    """From the names of the blocks. Only those that do not serve whole are read."""
    columns, found = survey(sweep, cache), dict[Layer, Status]()
    for column, cost in zip(columns, costs(columns), strict=True):
        status = found.setdefault(column.layer, Status())
        known, failed = _in_priors(column, cache, status.corrected)
        left = column.lacking - known
        status.done += column.size - left
        status.missing += left - failed
        status.failed += failed
        if left and status.worker_seconds_left is not None:
            status.worker_seconds_left = cost and status.worker_seconds_left + left * cost
    return found


def _in_priors(column: Column, cache: Cache, corrected: Counter[str]) -> tuple[int, int]:
    """How many points of its gaps have succeeded, and how many have failed."""
    known = failed = 0
    run, sweep = uuid.uuid4().hex, column.layer.sweep
    for gap in column.gaps:
        if not (reaches := list(priors_of(column, gap))):
            continue
        recipe = recipe_of(column, run)
        cases = {index: sweep.case(case) for index, case in enumerate(gap.cases.tolist())}
        filler = Filler(recipe, column.n, gap.methods, cases)
        for whole in merged(Span(gap.box, first, end) for first, end, _ in reaches):
            for start in range(0, len(whole), FULL_BLOCK_POINTS):
                span = whole.part(start, start + FULL_BLOCK_POINTS)
                priors = [
                    replace(prior, data=cache.folder.read(prior.block.name))
                    for first, end, prior in reaches
                    if first < span.stop and end > span.start
                ]
                points, outdated = recall(priors, None, span, recipe, gap.methods, filler)
                known += sum(int(each.ok.sum()) for each in points)
                failed += sum(int((~each.ok & ~each.missing).sum()) for each in points)
                corrected += Counter({why: int(counts.sum()) for why, counts in outdated.items()})
        filler.close()
    end_children(run)
    return known, failed
