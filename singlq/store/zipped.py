"""Blocks of formats 1 and 2: a zipped zarr array, with a row for each coordinate and value."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from singlq.digests import sha256
from singlq.store.boxes import Span
from singlq.store.points import Points
from singlq.store.scattered import Scattered

COPIED = ".copied"  # ends the name of an empty file beside one that is there in format 3 too
_NAME = re.compile(r"(.+)/(\d+)-(\d+)-([0-9a-f]{24})\.zarr\.zip")


@dataclass(frozen=True)
class ZippedBlock:
    shelf: str
    points: int
    size: int
    digest: str

    @property
    def name(self) -> str:
        return f"{self.shelf}/{self.points}-{self.size}-{self.digest}.zarr.zip"

    @classmethod
    def named(cls, name: str) -> ZippedBlock | None:
        match = _NAME.fullmatch(name)
        return cls(match[1], int(match[2]), int(match[3]), match[4]) if match else None

    def matches(self, data: bytes) -> bool:
        return len(data) == self.size and sha256(data)[:24] == self.digest


def unzip(data: bytes) -> Iterator[tuple[int, Span, Points]]:
    """The points of such a block, a box at a time, each with its n."""
    import zarr

    from singlq.store.memory import memory_store

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        store = memory_store({key: archive.read(key) for key in archive.namelist()})
    array = zarr.open_array(store, mode="r", zarr_format=3)
    attributes: dict[str, Any] = dict(array.attrs)
    rows = dict(zip(attributes["rows"], np.asarray(array[...]), strict=True))
    sizes, seeds, codes = (rows.pop(name).astype(np.int64) for name in ("n", "seed", "status"))
    cases = rows.pop("case", 0.0 * sizes) + 1j * rows.pop("case_check", 0.0)
    coordinates = [cases, seeds, rows.pop("delta"), rows.pop("tol")]
    points = Points.coded(np.array(list(rows.values())), codes, attributes["statuses"])
    for n in np.unique(sizes).tolist():
        for span, some in Scattered(coordinates, points)[sizes == n].boxes():
            yield n, span, some
