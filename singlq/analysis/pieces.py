"""A dataset, read a piece at a time. A piece has every n, δ and tol of some seeds."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import zarr

from singlq.core.linalg.matrices import Array
from singlq.errors import InputError, SinglqError
from singlq.store.chunks import Slices, regions
from singlq.store.dataset import check_format, open_group
from singlq.store.tokens import Token

PIECE_POINTS = 1_000_000


def unreadable(place: object, cause: Exception | None = None) -> InputError:
    if cause is None:
        return InputError(f"{place} has lost a chunk; running its study makes it again")
    return InputError(
        f"{place} cannot be read ({type(cause).__name__}: {cause}). If it is a sweep's dataset, "
        "running its study makes it again"
    )


@dataclass(frozen=True)
class Source:
    """Where a dataset is. A worker needs the token of the folder that holds it."""

    url: str
    token: Token | None = None

    @cached_property
    def group(self) -> zarr.Group:
        if self.token:
            self.token.folder()
        try:
            group = open_group(self.url)
        except SinglqError:
            raise
        except Exception as error:  # zarr has many ways to say that a store is broken
            raise unreadable(self.url, error) from None
        check_format(self.url, dict(group.attrs))
        if not {"sweep", "settings"} <= group.attrs.keys() or "status" not in group:
            raise InputError(f"{self.url} is not a dataset of singlq")
        return group

    def __getstate__(self) -> dict[str, object]:
        return {"url": self.url, "token": self.token}

    @property
    def attributes(self) -> dict[str, Any]:
        return dict(self.group.attrs)

    def array(self, name: str) -> Any:
        return self.group[name]

    def read(self, name: str, region: Slices = ()) -> Array:
        try:
            return np.asarray(self.array(name)[region or ...])
        except Exception as error:
            raise unreadable(self.url, error) from None

    def slabs(self) -> Iterator[Slices]:
        """The families, methods and cases that share chunks."""
        angle = self.array("angle")
        return regions(angle.shape[:-4], angle.chunks[:-4])

    def spans(self) -> list[slice]:
        """The seeds of each piece of a slab."""
        *cells, seeds = self.array("angle").shape
        *leading, _, _, _, each = self.array("angle").chunks
        step = max(1, PIECE_POINTS // math.prod([*leading, *cells[-3:]]))
        step -= step % each if each < step < seeds else 0
        return [slice(start, min(start + step, seeds)) for start in range(0, seeds, step)]


@dataclass
class Piece:
    """Its arrays are over a slab, n, δ, tol and the seed. All but the last make a *cell*."""

    source: Source
    slab: Slices
    seeds: slice
    _read: dict[str, Array] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        if name not in self._read:
            self._read[name] = self.unkept(name)
        return self._read[name]

    def unkept(self, name: str) -> Array:
        return self.source.read(name, (*self.slab, *[slice(None)] * 3, self.seeds))

    @cached_property
    def right(self) -> Array:
        """Whether steps and codim are those of the unperturbed problem."""
        same_steps = self["steps"] == self["exact_steps"]
        return np.asarray(same_steps & (self["codim"] == self["exact_codim"]))

    @cached_property
    def logs(self) -> Array:
        """log₁₀ of the angle, and 0 where that is not positive."""
        angle = self["angle"]
        return np.log10(angle, where=angle > 0, out=np.zeros(angle.shape))

    def fitted(self, only_right: bool) -> Array:
        """The points that a line may go through."""
        return np.asarray((self["angle"] > 0) & (self.right if only_right else True))
