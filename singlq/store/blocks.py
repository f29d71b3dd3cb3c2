"""A cache block: one zarr array of many points, zipped, and named for its own content."""

from __future__ import annotations

import hashlib
import io
import re
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from singlq.errors import SinglqError
from singlq.store.points import Points

FORMAT_VERSION = 2  # in version 1, the rows were always those of a solved point
FULL_BLOCK_POINTS = 250_000  # a block is read whole, so it should not grow far past this

_NAME = re.compile(r"(.+)/(\d+)-(\d+)-([0-9a-f]{24})\.zarr\.zip")


@dataclass(frozen=True)
class Block:
    """What a block's name says. The size and the digest show any damage to its bytes."""

    shelf: str
    points: int
    size: int
    digest: str

    @property
    def name(self) -> str:
        return f"{self.shelf}/{self.points}-{self.size}-{self.digest}.zarr.zip"

    @classmethod
    def named(cls, name: str) -> Block | None:
        match = _NAME.fullmatch(name)
        return cls(match[1], int(match[2]), int(match[3]), match[4]) if match else None

    @classmethod
    def holding(cls, shelf: str, points: int, data: bytes) -> Block:
        return cls(shelf, points, len(data), hashlib.sha256(data).hexdigest()[:24])

    def matches(self, data: bytes) -> bool:
        return self == Block.holding(self.shelf, self.points, data)


def encode(points: Points) -> bytes:
    statuses = {status: code for code, status in enumerate(dict.fromkeys(points.status))}
    table = np.vstack([points.table, [statuses[status] for status in points.status]])
    files: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(files),
        data=table,
        chunks=table.shape,
        attributes={
            "format_version": FORMAT_VERSION,
            "rows": [*points.names, "status"],
            "statuses": list(statuses),
        },
    )
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, buffer in files.items():
            archive.writestr(name, buffer.to_bytes())
    return stream.getvalue()


def decode(name: str, data: bytes) -> Points:
    buffer = default_buffer_prototype().buffer
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = {key: buffer.from_bytes(archive.read(key)) for key in archive.namelist()}
    array = zarr.open_array(MemoryStore(files, read_only=True), mode="r", zarr_format=3)
    attributes: dict[str, Any] = dict(array.attrs)
    if attributes["format_version"] > FORMAT_VERSION:
        raise SinglqError(
            f"{name} has format version {attributes['format_version']}, and this singlq reads "
            f"up to version {FORMAT_VERSION}; upgrade singlq"
        )
    table = np.asarray(array[...])
    statuses = np.array(attributes["statuses"], dtype=object)
    return Points(table[:-1], statuses[table[-1].astype(int)], tuple(attributes["rows"][:-1]))
