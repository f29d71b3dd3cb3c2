"""Tables of points, as they travel between workers, the driver and the cache."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from singlq.core.linalg.matrices import Array

MEASURES = ("angle", "steps", "codim", "exact_steps", "exact_codim", "margin", "reference_margin")
COORDINATES = ("n", "delta", "tol", "seed")
VALUES = (*MEASURES, "seconds")
COLUMNS = (*COORDINATES, *VALUES)
OK = "ok"


@dataclass
class Points:
    """`table` has a row for each of `names`. A failed point has NaN for all but its place."""

    table: Array
    status: Array  # of str objects: OK, or why the point failed
    names: tuple[str, ...] = COLUMNS  # they start with COORDINATES, and hold "seconds"

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, selection: Array | slice) -> Points:
        return Points(self.table[:, selection], self.status[selection], self.names)

    @property
    def columns(self) -> dict[str, Array]:
        return dict(zip(self.names, self.table, strict=True))

    @property
    def ok(self) -> Array:
        return ~np.isnan(self.columns["seconds"])

    @classmethod
    def unmeasured(
        cls, coordinates: Array, status: str, names: tuple[str, ...] = COLUMNS
    ) -> Points:
        count = coordinates.shape[1]
        table = np.vstack([coordinates, np.full((len(names) - len(coordinates), count), np.nan)])
        return cls(table, np.array([status], dtype=object).repeat(count), names)

    @classmethod
    def joined(cls, parts: Sequence[Points]) -> Points:
        table = np.hstack([part.table for part in parts])
        return cls(table, np.concatenate([part.status for part in parts]), parts[0].names)
