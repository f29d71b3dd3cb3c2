"""What blocks that do not serve whole still give: those with failures, and those from before a
correction. A tile copies their good points into its own block, which then replaces them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.errors import SinglqError
from singlq.evaluate.filling import Filler
from singlq.evaluate.recipe import Recipe
from singlq.store import revisions
from singlq.store.blocks import Block, decode, gather
from singlq.store.boxes import Span
from singlq.store.points import Points
from singlq.store.tokens import Token, Unreachable


@dataclass(frozen=True)
class Prior:
    method: str
    block: Block
    corrections: tuple[int, ...]  # indices of those that may have touched it
    data: bytes | None = None  # for a worker that cannot read it


def recall(
    priors: Sequence[Prior],
    cache: Token | None,
    span: Span,
    recipe: Recipe,
    methods: Sequence[str],
    filler: Filler,
) -> tuple[list[Points], dict[str, Array]]:
    """The points of a span for each method, as far as they are known. Also, by the reason of each
    correction, how many stored points it has put out of date at each place."""
    found = {method: Points.blank(recipe.values, len(span)) for method in methods}
    outdated: dict[str, dict[str, Array]] = defaultdict(dict)
    for prior in priors:
        if (content := _load(prior, cache)) is None:
            continue
        points = Points.blank(recipe.values, len(span))
        gather(points, span, content)
        places = np.flatnonzero(points.ok & ~found[prior.method].ok)
        for index in prior.corrections:
            correction = revisions.CORRECTIONS[index]
            is_touched = np.ones(len(places), dtype=bool)
            if correction.affects and recipe.family.function and len(places):
                is_touched = filler.touched(index, span, places)
            marks = outdated[correction.reason].setdefault(prior.method, np.zeros(len(span), bool))
            marks[places[is_touched]] = True
            places = places[~is_touched]
        found[prior.method].put(places, points[places])
        if not prior.corrections:  # so that `status` can tell a failure from a missing point
            gather(found[prior.method], span, (span, points))
    counts = {
        reason: np.sum([marks & ~found[method].ok for method, marks in own.items()], axis=0)
        for reason, own in outdated.items()
    }
    return list(found.values()), counts


def _load(prior: Prior, cache: Token | None) -> tuple[Span, Points] | None:
    data = prior.data
    if data is None and cache:
        try:
            data = cache.folder().read(prior.block.name)
        except SinglqError:
            raise Unreachable(cache.address) from None
    return decode(prior.block, data or b"")
