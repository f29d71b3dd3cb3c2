"""Compact and prune the cache. A run never does either."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from singlq.store.blocks import FULL_BLOCK_POINTS, Block
from singlq.store.cache import Cache, is_current
from singlq.store.points import COORDINATES, Points


def shelves(cache: Cache) -> dict[str, list[Block]]:
    found = defaultdict(list)
    for block in cache.blocks():
        found[block.shelf].append(block)
    return dict(sorted(found.items()))


def compact(cache: Cache) -> tuple[int, int]:
    """Merge small blocks; return how many were merged, and into how many."""
    merged = made = 0
    for shelf, blocks in shelves(cache).items():
        groups: list[list[Block]] = [[]]
        for block in blocks:
            if block.points < FULL_BLOCK_POINTS:
                if sum(member.points for member in groups[-1]) >= FULL_BLOCK_POINTS:
                    groups.append([])
                groups[-1].append(block)
        for group in groups:
            parts = {block: points for block in group if (points := cache.load(block))}
            if len(parts) > 1:
                # The new block is complete before any old one goes, so a kill loses nothing.
                new = cache.add(shelf, _without_repeats(Points.joined(list(parts.values()))))
                for block in parts.keys() - {new}:
                    cache.folder.remove(block.name)
                merged, made = merged + len(parts), made + 1
    return merged, made


def prune(cache: Cache) -> list[Block]:
    """Remove, and return, the blocks that other code made and those that are damaged."""
    outdated = [block for block in cache.blocks() if not is_current(block.shelf)]
    removed = [*outdated, *cache.damaged]
    for block in removed:
        cache.folder.remove(block.name)
    cache.damaged.clear()
    return removed


def _without_repeats(points: Points) -> Points:
    points = points[np.argsort(~points.ok, kind="stable")]  # a success outranks a failure
    return points[np.unique(points.table[: len(COORDINATES)], axis=1, return_index=True)[1]]
