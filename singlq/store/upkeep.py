"""Compact and prune the cache, or drop a sweep from it. A run does none of these unless asked."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from singlq.store.blocks import FULL_BLOCK_POINTS, Block
from singlq.store.cache import Cache
from singlq.store.points import COORDINATES, Points
from singlq.store.shelves import can_serve, positions_of
from singlq.study.grid import CASE_ROWS, Sweep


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
    """Remove, and return, the blocks that no study can use and those that are damaged."""
    outdated = [block for block in cache.blocks() if not can_serve(block.shelf)]
    removed = [*outdated, *cache.damaged]
    for block in removed:
        cache.folder.remove(block.name)
    cache.damaged.clear()
    return removed


def forget(sweep: Sweep, cache: Cache) -> int:
    """Drop a sweep's points and measures, and no others; return how many were stored."""
    dropped = 0
    for layer in sweep.layers:
        for *_, served in positions_of(layer):
            # The oldest go first, so that after a kill none of them comes back into use.
            for block in [block for shelf in served[::-1] for block in cache.blocks(shelf.name)]:
                if (points := cache.load(block)) is None:
                    continue
                others = points[layer.locate(points.columns) < 0]
                if len(others) < len(points):
                    if len(others):
                        cache.add(block.shelf, others)
                    cache.folder.remove(block.name)
                    dropped += len(points) - len(others)
    return dropped


def _without_repeats(points: Points) -> Points:
    points = points[np.argsort(~points.ok, kind="stable")]  # a success outranks a failure
    places = points.table[np.isin(points.names, [*COORDINATES, *CASE_ROWS])]
    order = np.lexsort(places[::-1])
    is_first = np.r_[True, np.diff(places[:, order]).any(axis=0)]
    return points[order[is_first]]
