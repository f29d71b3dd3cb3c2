"""The two numbers by which the cache knows a combination of the parameters' values.

They are a sum of digests, one for each parameter, so they do not depend on the parameters' order,
nor on whether a value came from an axis, a table or a sample.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.digests import sha256

_BYTES = 6  # a float holds a number of this size exactly
_WEIGHTS = 256 ** np.arange(_BYTES, dtype=np.int64)[::-1]
MODULUS = 256**_BYTES


def terms(name: str, values: Iterable[Any]) -> Array:
    """What each value of a parameter adds to a code: a row of two integers."""
    digests = (bytes.fromhex(sha256(ascii((name, value)))) for value in values)
    data = np.fromiter(digests, "S32").view(np.uint8).reshape(-1, 32)
    return np.column_stack([data[:, :_BYTES] @ _WEIGHTS, data[:, -_BYTES:] @ _WEIGHTS])
