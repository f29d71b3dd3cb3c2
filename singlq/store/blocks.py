"""A cache block: the points of one span, in a file that is named for what it holds.

The file has a line of JSON with the box, a line of JSON with the rest, and then the values and
the codes of the statuses as little-endian doubles, row after row, compressed with Zstandard.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass

import numpy as np
from numcodecs import Zstd

from singlq.digests import sha256
from singlq.errors import SinglqError
from singlq.store.boxes import Box, Span
from singlq.store.points import Points

FORMAT_VERSION = 3  # zipped.py reads versions 1 and 2
FULL_BLOCK_POINTS = 250_000  # a block is read whole, so it should not grow far past this

_NAME = re.compile(r"(.+)/(\d+)-(\d+)-(\d+)-n(\d+)-(\w{16})-(\d+)-(\d+)-(\w{24})\.block")
_CODEC = Zstd(level=1)


@dataclass(frozen=True, order=True)
class Block:
    """What a block's name says. The size and the digest show any damage to its bytes."""

    shelf: str
    points: int
    failed: int
    microseconds: int  # that the others took
    n: int
    box: str  # the digest of its first line, which the blocks of a run mostly share
    start: int
    size: int
    digest: str

    @property
    def name(self) -> str:
        counts = f"{self.points}-{self.failed}-{self.microseconds}"
        place = f"n{self.n}-{self.box}-{self.start}"
        return f"{self.shelf}/{counts}-{place}-{self.size}-{self.digest}.block"

    @classmethod
    def named(cls, name: str) -> Block | None:
        if not (match := _NAME.fullmatch(name)):
            return None
        points, failed, microseconds, n, start, size = map(int, match.group(2, 3, 4, 5, 7, 8))
        return cls(match[1], points, failed, microseconds, n, match[6], start, size, match[9])

    def matches(self, data: bytes) -> bool:
        return len(data) == self.size and sha256(data)[:24] == self.digest

    def span(self, box: Box) -> Span:
        return Span(box, self.start, self.start + self.points)


def encode(shelf: str, n: int, span: Span, points: Points) -> tuple[Block, bytes]:
    """Equal content gives equal bytes."""
    texts = list(points.statuses)
    used = sorted(np.flatnonzero(np.bincount(points.codes)).tolist(), key=texts.__getitem__)
    renumbered = np.zeros(len(texts))
    renumbered[used] = np.arange(len(used))
    table = np.ascontiguousarray(np.vstack([points.table, renumbered[points.codes]]), dtype="<f8")
    box = json.dumps({"format_version": FORMAT_VERSION} | span.box.to_json()).encode()
    rest = {"n": n, "start": span.start, "stop": span.stop, "statuses": [texts[i] for i in used]}
    data = b"\n".join([box, json.dumps(rest).encode(), _CODEC.encode(table)])
    ok = points.ok
    counts = len(points), len(points) - int(ok.sum()), round(1e6 * points.table[-1, ok].sum())
    return Block(
        shelf, *counts, n, sha256(box)[:16], span.start, len(data), sha256(data)[:24]
    ), data


def box_in(block: Block, first_line: bytes) -> Box | None:
    """The box of a block, or None if that line is damaged."""
    if sha256(first_line)[:16] != block.box:
        return None
    if (version := json.loads(first_line)["format_version"]) > FORMAT_VERSION:
        raise SinglqError(
            f"{block.name} has format version {version}, and this singlq reads up to version "
            f"{FORMAT_VERSION}; upgrade singlq"
        )
    return Box.from_json(first_line)


def decode(block: Block, data: bytes) -> tuple[Span, Points] | None:
    """The content of a block, or None if it is damaged."""
    if not block.matches(data):
        return None
    first, second, packed = data.split(b"\n", 2)
    if (box := box_in(block, first)) is None:
        return None
    rest = json.loads(second)
    span = Span(box, rest["start"], rest["stop"])
    table = np.frombuffer(_CODEC.decode(packed), dtype="<f8").reshape(-1, len(span))
    return span, Points.coded(table[:-1], table[-1].astype(np.int32), rest["statuses"])


def gather(into: Points, span: Span, found: tuple[Span, Points]) -> None:
    """Copy the found points that `span` has. A success outranks a failure, and otherwise the
    copy that came first stays."""
    source, points = found
    places = source.places_in(span)
    inside = np.flatnonzero(places >= 0)
    if not len(inside):
        return
    if inside[-1] - inside[0] == len(inside) - 1:
        points, places = points[inside[0] : inside[-1] + 1], places[inside[0] : inside[-1] + 1]
    else:
        points, places = points[inside], places[inside]
    is_news = into.missing[places] | (points.ok & ~into.ok[places])
    if not is_news.all():
        points, places = points[is_news], places[is_news]
    into.put(places, points)
