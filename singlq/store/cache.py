"""The cache of points, shared by all studies under one output.

Blocks are immutable, so any number of runs and workers may read and add them at once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from singlq.store.blocks import Block, box_in, decode, encode
from singlq.store.boxes import Box, Span
from singlq.store.points import Points
from singlq.store.storage import Folder
from singlq.store.zipped import COPIED, ZippedBlock, unzip

# Up to this size, files are read to see that they are unharmed. Beyond it that would take as long
# as using them, so only those that were written since are read, and the others when they are used.
CHECKED_BYTES = 64_000_000
_FIRST_READ = 32_768  # bytes, which hold most boxes


class PointsGone(Exception):
    """A block has been damaged, deleted or merged since the cache was listed."""


@dataclass
class Listing:
    """The files that have their full size. A shorter one may yet be on its way to the store."""

    blocks: dict[Block, float] = field(default_factory=dict)  # with when each was written
    uncopied: list[ZippedBlock] = field(default_factory=list)
    copied: list[ZippedBlock] = field(default_factory=list)
    short: list[Block | ZippedBlock] = field(default_factory=list)
    others: dict[str, int] = field(default_factory=dict)  # with their sizes


class Cache:
    def __init__(self, folder: Folder):
        self.folder = folder
        self.damaged: set[Block | ZippedBlock] = set()  # those met so far
        self._boxes: dict[str, Box] = {}

    def listing(self, shelf: str = "") -> Listing:
        """Of one shelf, or of all."""
        found, entries = Listing(), self.folder.entries(shelf)
        for name, (size, written) in entries.items():
            block = Block.named(name) or ZippedBlock.named(name)
            if block is None:
                found.others[name] = size
            elif block.size != size:
                found.short.append(block)
            elif isinstance(block, Block):
                found.blocks[block] = written
            else:
                (found.copied if name + COPIED in entries else found.uncopied).append(block)
        self.damaged.update(found.short)
        return found

    def blocks(self, shelf: str = "") -> dict[Block, float]:
        """The blocks, with when each was written. One of an earlier format is copied first, once;
        it stays as it is, for the release that wrote it."""
        found = self.listing(shelf)
        for zipped in found.uncopied:
            data = self.folder.read(zipped.name) or b""
            if zipped.matches(data):
                found.blocks |= {self.add(zipped.shelf, *each): 0.0 for each in unzip(data)}
                self.folder.write(zipped.name + COPIED, b"")
            else:
                self.damaged.add(zipped)
        return found.blocks

    def add(self, shelf: str, n: int, span: Span, points: Points) -> Block:
        block, data = encode(shelf, n, span, points)
        self.folder.write(block.name, data)
        return block

    def load(self, block: Block) -> tuple[Span, Points] | None:
        """The content of a block, or None if it has gone, or is damaged and so is removed."""
        if (data := self.folder.read(block.name)) is None:
            return None
        if (content := decode(block, data)) is None:
            self._discard(block)
        return content

    def span(self, block: Block) -> Span | None:
        """Which points a block has. That takes one short read for all the blocks of a box."""
        length = _FIRST_READ
        while block.box not in self._boxes:
            if (data := self.folder.read(block.name, min(length, block.size))) is None:
                return None
            line, has_ended, _ = data.partition(b"\n")
            if not has_ended and length < block.size:
                length *= 8
            elif box := box_in(block, line):
                self._boxes[block.box] = box
            else:
                self._discard(block)
                return None
        return block.span(self._boxes[block.box])

    def still_has(self, names: Iterable[str], since: float) -> bool:
        """Whether these blocks are unharmed. A remote store is judged by its sizes alone."""
        by_shelf = defaultdict(list)
        for block in filter(None, map(Block.named, names)):
            by_shelf[block.shelf].append(block)
        found: dict[Block, float | None] = {}
        for shelf, blocks in by_shelf.items():
            listed = self.listing(shelf).blocks
            found |= {block: listed.get(block) for block in blocks}
        is_small = sum(block.size for block in found) <= CHECKED_BYTES
        for block, written in found.items():
            if written is None or self.folder.is_remote or not (is_small or written > since):
                continue
            if not block.matches(self.folder.read(block.name) or b""):
                self._discard(block)
                found[block] = None
        return None not in found.values()

    def _discard(self, block: Block) -> None:
        self.damaged.add(block)
        self.folder.remove(block.name)
