"""The values and statuses of some points, whose places a span gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from singlq.core.linalg.matrices import Array

# What solving a point gives.
SOLVED = ("angle", "steps", "codim", "exact_steps", "exact_codim", "margin", "reference_margin")
OK, MISSING = "ok", "missing"


@dataclass
class Points:
    """`table` has a row for each value, and a last for the seconds. A failed point has all NaN."""

    table: Array
    codes: Array  # of each point's status
    statuses: dict[str, int] = field(default_factory=lambda: {MISSING: 0, OK: 1})

    @classmethod
    def blank(cls, values: int, count: int) -> Points:
        return cls(np.full((values + 1, count), np.nan), np.zeros(count, dtype=np.int32))

    @classmethod
    def coded(cls, table: Array, codes: Array, statuses: Sequence[str]) -> Points:
        """From codes that index any list of statuses."""
        points = cls(table, codes)
        points.codes = points._codes_of(statuses)[codes]
        return points

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, places: Array | slice) -> Points:
        return Points(self.table[:, places], self.codes[places], self.statuses)

    @property
    def ok(self) -> Array:
        return np.asarray(~np.isnan(self.table[-1]))

    @property
    def missing(self) -> Array:
        return np.asarray(self.codes == 0)

    @property
    def status(self) -> Array:
        texts: Array = np.array(list(self.statuses), dtype=object)
        return texts.take(self.codes)

    def mark(self, places: Array | slice, status: str) -> None:
        self.codes[places] = self._codes_of([status])[0]

    def put(self, places: Array, other: Points) -> None:
        is_run = len(places) > 0 and bool((np.diff(places) == 1).all())
        where = slice(places[0], places[-1] + 1) if is_run else places  # which is much faster
        self.table[:, where] = other.table
        self.codes[where] = self._codes_of(list(other.statuses))[other.codes]

    def _codes_of(self, statuses: Sequence[str]) -> Array:
        codes = [self.statuses.setdefault(status, len(self.statuses)) for status in statuses]
        return np.array(codes, dtype=np.int32)
