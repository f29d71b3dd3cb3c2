"""Sizes past which a file is refused before it is read."""

from __future__ import annotations

import math
from collections.abc import Sequence

from singlq.errors import InputError

MAX_BINARY_BYTES = 2**30
MAX_ENTRIES = 100_000_000
MAX_NESTING = 32


def check_entries(name: str, shape: Sequence[int]) -> None:
    """A small compressed file may declare a matrix that would fill the memory."""
    if math.prod(shape) > MAX_ENTRIES:
        raise InputError(
            f"{name} has {math.prod(shape):,} entries, past the limit of {MAX_ENTRIES:,}"
        )
