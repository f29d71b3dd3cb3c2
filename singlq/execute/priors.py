"""Which of the blocks that do not serve whole each tile must look at."""

from __future__ import annotations

from collections.abc import Iterator

from singlq.evaluate.recall import Prior
from singlq.store import revisions
from singlq.store.coverage import regions_of
from singlq.store.survey import Column, Gap

Reach = tuple[int, int, Prior]  # the flat indices of a gap between which a prior has points


def priors_of(column: Column, gap: Gap) -> Iterator[Reach]:
    _, seeds, _, _ = gap.box.shape
    for method in gap.methods:
        for stored in column.stored[method]:
            regions = [] if stored.is_complete else list(regions_of(stored.span, gap.box))
            if regions:
                first = min(each.cases.min() * seeds + each.seeds.runs[0, 0] for each in regions)
                end = max(each.cases.max() * seeds + each.seeds.runs[-1, 1] for each in regions)
                since = tuple(map(revisions.CORRECTIONS.index, stored.corrections))
                each = gap.box.points_a_draw
                yield int(first) * each, int(end) * each, Prior(method, stored.block, since)
