"""Choose a few stored points of the user's functions to compute again, before they are mixed with
new ones. That shows a change that neither a key nor an edition does, whatever its cause."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np

from singlq.evaluate.recall import Prior
from singlq.execute.backlog import Backlog, Pace, Plan, recipe_of
from singlq.store import revisions
from singlq.store.coverage import Region, regions_of
from singlq.store.survey import Column, Gap, Stored
from singlq.study.seeds import Seeds

FREE_SECONDS = 1.0  # that the rechecks of a whole run may take
SHARE = 0.005  # of the time of a sweep's missing points, which they may take beyond that
LEAST_SECONDS = 0.01  # that a tile costs, however cheap its point
MOST_POINTS = 8  # of each family, and of each of its measures

Source = tuple[Column, str, Stored]  # with its method


def rechecks(
    columns: list[Column], backlog: Backlog, free_seconds: float
) -> tuple[list[Plan], float]:
    """The plans, and how much they take of the free seconds."""
    sources: dict[object, list[Source]] = defaultdict(list)
    for column in columns:
        if column.family.function or (column.layer.measure and column.layer.measure.function):
            own = [(column, name, each) for name, some in column.stored.items() for each in some]
            sources[column.layer, column.label] += own
    share = SHARE * sum(pace.cost * pace.unfinished for pace in backlog.paces if pace.is_timed)
    left, plans, random = free_seconds + share, [], np.random.default_rng(0)
    choices = [islice(_spread(each, left, random), MOST_POINTS) for each in sources.values()]
    for turn in zip_longest(*choices):  # so that each family and measure has its first point first
        for source in filter(None, turn):
            if _seconds(source) <= left:
                left -= _seconds(source)
                plans.append(_plan(source, backlog.run, random))
    return list({_place(plan): plan for plan in plans}.values()), max(free_seconds - left, 0)


def _seconds(source: Source) -> float:
    """At most. One point alone may cost as much as all those that shared its draw."""
    column, _, stored = source
    block = stored.block
    each = 1e-6 * block.microseconds / (block.points - block.failed)
    shared = min(stored.span.box.points_a_draw, block.points) * len(column.shelves)
    return LEAST_SECONDS + shared * max(each, column.seconds or 0)


def _spread(sources: list[Source], seconds: float, random: np.random.Generator) -> Iterator[Source]:
    """The oldest block that these seconds pay for, then the newest, and then any."""
    usable = [each for each in sources if each[2].block.failed < each[2].block.points]
    usable = sorted((s for s in usable if _seconds(s) <= seconds), key=lambda s: s[2].written)
    if usable:
        yield from (usable[0], usable[-1])
        sizes = np.array([stored.block.points for *_, stored in usable])
        while True:
            yield usable[random.choice(len(usable), p=sizes / sizes.sum())]


def _plan(source: Source, run: str, random: np.random.Generator) -> Plan:
    column, method, stored = source
    regions = list(regions_of(stored.span, column.grid))
    region = regions[random.integers(len(regions))]
    # A change shows more plainly at a larger δ.
    delta = np.array([random.choice(region.delta, 2).max()])
    seed = Seeds.of(region.seeds.at(random.integers(len(region.seeds), size=1)))
    point = Region(random.choice(region.cases, 1), seed, delta, random.choice(region.tol, 1))
    pace = Pace(column, recipe_of(column, run), _seconds(source), is_timed=True, unfinished=0)
    prior = Prior(method, stored.block, tuple(map(revisions.CORRECTIONS.index, stored.corrections)))
    gap = Gap(point.box(column.grid), point.cases, (method,))
    return Plan(pace, gap, 0, 1, (method,), rechecks=prior)


def _place(plan: Plan) -> object:
    return plan.pace.column, plan.methods, str(plan.gap.box.to_json())
