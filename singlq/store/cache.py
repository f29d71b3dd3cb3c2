"""The cache of points, shared by all studies under one output.

Blocks are immutable, so any number of runs may read and add them at once.
"""

from __future__ import annotations

from collections.abc import Iterator

from singlq.store.blocks import Block, decode, encode
from singlq.store.points import Points
from singlq.store.storage import Folder
from singlq.study.output import is_remote


class Cache:
    def __init__(self, url: str):
        self.folder = Folder(url)
        self.damaged: set[Block] = set()  # those met so far

    def blocks(self, shelf: str = "") -> list[Block]:
        """The blocks that have their full size, on one shelf or on all."""
        whole = []
        for name, size in self.folder.sizes(shelf).items():
            if (block := Block.named(name)) and block.size == size:
                whole.append(block)
            elif block:
                self.damaged.add(block)
        return whole

    def add(self, shelf: str, points: Points) -> Block:
        data = encode(points)
        block = Block.holding(shelf, len(points), data)
        self.folder.write(block.name, data)
        return block

    def load(self, block: Block) -> Points | None:
        """The points of a block, or None if it is damaged or has gone."""
        data = self.folder.read(block.name)
        if data is not None and not block.matches(data):
            self.damaged.add(block)
            return None
        return None if data is None else decode(block.name, data)

    def read(self, shelf: str) -> Iterator[Points]:
        """The points on a shelf, a block at a time. A point may come more than once."""
        seen: set[Block] = set()
        while True:
            lost = False
            for block in [block for block in self.blocks(shelf) if block not in seen]:
                seen.add(block)
                if (points := self.load(block)) is None:
                    lost = True
                else:
                    yield points
            if not lost:  # else a compaction may have moved its points to a new block
                return

    def still_has(self, names: list[str]) -> bool:
        """Whether these blocks are unharmed. A remote store is judged by its sizes alone."""
        wanted = [block for name in names if (block := Block.named(name))]
        listed = {block for shelf in {b.shelf for b in wanted} for block in self.blocks(shelf)}
        if not listed.issuperset(wanted):
            return False
        return is_remote(self.folder.url) or all(
            block.matches(self.folder.read(block.name) or b"") for block in wanted
        )
