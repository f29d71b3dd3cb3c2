"""Tables of points, as they travel between workers, the driver and the cache."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from singlq.core.matrices import Array

MEASURES = ("angle", "steps", "codim", "exact_steps", "exact_codim", "margin", "reference_margin")
COORDINATES = ("n", "delta", "tol", "seed")
VALUES = (*MEASURES, "seconds")
COLUMNS = (*COORDINATES, *VALUES)
OK = "ok"


@dataclass
class Points:
    """`table` has a row for each of COLUMNS. A failed point has NaN for each of VALUES."""

    table: Array
    status: Array  # of str objects: OK, or why the point failed

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, selection: Array | slice) -> Points:
        return Points(self.table[:, selection], self.status[selection])

    @property
    def columns(self) -> dict[str, Array]:
        return dict(zip(COLUMNS, self.table, strict=True))

    @property
    def ok(self) -> Array:
        return ~np.isnan(self.columns["steps"])

    @classmethod
    def unmeasured(cls, coordinates: Array, status: str) -> Points:
        count = coordinates.shape[1]
        table = np.vstack([coordinates, np.full((len(VALUES), count), np.nan)])
        return cls(table, np.array([status], dtype=object).repeat(count))

    @classmethod
    def joined(cls, parts: Sequence[Points]) -> Points:
        statuses = [part.status for part in parts]
        return cls(np.hstack([part.table for part in parts]), np.concatenate(statuses))
