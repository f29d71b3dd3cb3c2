"""Compact and prune the cache, or drop a sweep from it. A run does none of these unless asked."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from singlq.core.structure.methods import METHODS
from singlq.progress import counted
from singlq.store.blocks import FULL_BLOCK_POINTS, Block
from singlq.store.cache import Cache
from singlq.store.scattered import Scattered
from singlq.store.shelves import can_serve
from singlq.store.storage import PARTIAL
from singlq.store.survey import survey
from singlq.store.tokens import TOKEN
from singlq.store.zipped import COPIED, ZippedBlock
from singlq.study.grid import Sweep


def shelves(cache: Cache) -> dict[str, list[Block | ZippedBlock]]:
    listing, found = cache.listing(), defaultdict(list)
    blocks: list[Block | ZippedBlock] = [*listing.blocks, *listing.uncopied]
    for block in blocks:
        found[block.shelf].append(block)
    return dict(sorted(found.items()))


def compact(cache: Cache) -> tuple[int, int]:
    """Merge small blocks, and keep those of earlier formats in today's alone. Return how many
    were merged, and into how many."""
    groups: dict[tuple[str, int], list[list[Block]]] = defaultdict(lambda: [[]])
    for block in sorted(cache.blocks(), key=lambda block: (block.box, block.start)):
        if 2 * block.points < FULL_BLOCK_POINTS:
            own = groups[block.shelf, block.n]
            if sum(member.points for member in own[-1]) >= FULL_BLOCK_POINTS:
                own.append([])
            own[-1].append(block)
    _remove_zipped(cache, cache.listing().copied)
    merged = made = 0
    several = [group for own in groups.values() for group in own if len(group) > 1]
    for group in counted("compacting", several, "groups of blocks"):
        parts = {block: Scattered.of(*found) for block in group if (found := cache.load(block))}
        boxes = list(Scattered.joined(list(parts.values())).boxes()) if parts else []
        if len(boxes) < len(parts):
            # The new blocks are complete before any old one goes, so a kill loses nothing.
            new = {cache.add(group[0].shelf, group[0].n, *each) for each in boxes}
            for block in parts.keys() - new:
                cache.folder.remove(block.name)
            merged, made = merged + len(parts), made + len(new)
    return merged, made


def prune(cache: Cache) -> dict[str, int]:
    """Remove the blocks that no study can use, those that are damaged, and what killed runs have
    left. Return their names and sizes."""
    listing = cache.listing()
    blocks: list[Block | ZippedBlock] = [*listing.blocks, *listing.uncopied, *listing.copied]
    useless = [
        block
        for block in counted("checking", blocks, "blocks")
        if not (can_serve(block.shelf) and block.matches(cache.folder.read(block.name) or b""))
    ]
    removed = {block.name: block.size for block in [*useless, *listing.short]}
    removed |= {name: n for name, n in listing.others.items() if name.endswith((PARTIAL, TOKEN))}
    for name in removed:
        cache.folder.remove(name)
        if name + COPIED in listing.others:
            cache.folder.remove(name + COPIED)
    return removed


def forget(sweep: Sweep, cache: Cache) -> None:
    """Drop a sweep's points and measures, and all others that came of the same user's functions:
    what is wrong with one point of a function is wrong with those off the grid too."""
    keys = _keys_of_functions(sweep)
    # The oldest revisions go first, so that after a kill none of them comes back into use.
    for name in sorted(cache.folder.entries() if keys else (), key=_age_order):
        if keys & set(name.rpartition("/")[0].partition("/")[2].split("-")):
            cache.folder.remove(name)
    stored = [
        (each, column.grid)
        for column in survey(sweep, cache)
        for of_method in column.stored.values()
        for each in of_method[::-1]
    ]
    for shelf in {each.block.shelf for each, _ in stored}:
        _remove_zipped(cache, cache.listing(shelf).copied)
    for each, grid in counted(f"{sweep.name}: dropping", stored, "blocks"):
        if (found := cache.load(each.block)) is not None:
            is_off_grid = found[0].places_in(grid.whole()) < 0
            for kept in Scattered.of(*found)[is_off_grid].boxes():
                cache.add(each.block.shelf, each.block.n, *kept)
            cache.folder.remove(each.block.name)


def _keys_of_functions(sweep: Sweep) -> set[str]:
    families = [family for family in sweep.families.values() if family.function]
    keys = {key for family in families for key in (family.key, family.first_key) if key}
    return keys | {
        measure.key(label, method)
        for measure in sweep.measures
        if measure.function
        for label in sweep.families
        for method in ("", *METHODS)
    }


def _age_order(name: str) -> tuple[bool, str]:
    revision = name.partition("/")[0].partition("-")[2]
    return revision.startswith("r"), revision.zfill(8)


def _remove_zipped(cache: Cache, blocks: Iterable[ZippedBlock]) -> None:
    for block in blocks:
        cache.folder.remove(block.name)
        cache.folder.remove(block.name + COPIED)
