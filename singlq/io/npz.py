"""NumPy's .npz archives and .npy files."""

from __future__ import annotations

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from singlq.io.limits import MAX_BINARY_BYTES, check_entries
from singlq.io.text import check_size
from singlq.io.variables import Deferred, Variable, flatten, unreadable

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def read_variables(path: Path) -> list[Variable]:
    check_size(path, MAX_BINARY_BYTES)

    @contextmanager
    def reopen(member: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            yield stream

    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as stream:
                arrays[member.removesuffix(".npy")] = _deferred(stream, partial(reopen, member))
    return flatten(arrays)


def read_array(path: Path) -> Deferred:
    check_size(path, MAX_BINARY_BYTES)
    with path.open("rb") as stream:
        return _deferred(stream, lambda: path.open("rb"))


def _deferred(stream: IO[bytes], reopen: Opener) -> Deferred:
    npy = np.lib.format
    try:
        is_old = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    except ValueError:
        return unreadable("it is damaged, or is not a NumPy array")
    if dtype.hasobject:
        return unreadable(
            "it is a pickled Python object, which is not safe to load. Save it as a dense "
            "array, or a sparse one with scipy.io.savemat"
        )
    if dtype.kind not in "biufc":
        return unreadable("it must hold numbers, not text or records")

    def read() -> Any:
        check_entries("it", shape)
        with reopen() as again:
            return npy.read_array(again, allow_pickle=False)

    return Deferred(shape, read)
