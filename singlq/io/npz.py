"""NumPy's .npz archives."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from singlq.errors import InputError
from singlq.io.limits import MAX_BINARY_BYTES, check_entries
from singlq.io.names import is_known
from singlq.io.text import check_size


def read_matrices(path: Path) -> dict[str, Any]:
    check_size(path, MAX_BINARY_BYTES)
    with zipfile.ZipFile(path) as archive:
        names = {member.removesuffix(".npy"): member for member in archive.namelist()}
        return {
            name: _read_member(archive, name, member) if is_known(name) else None
            for name, member in names.items()
        }


def _read_member(archive: zipfile.ZipFile, name: str, member: str) -> Any:
    npy = np.lib.format
    with archive.open(member) as stream:
        is_old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(
            stream
        )
    if dtype.hasobject:
        raise InputError(
            f"{name} is a pickled Python object, which is not safe to load. Save it as a dense "
            "array, or a sparse one with scipy.io.savemat"
        )
    if dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not text or records")
    check_entries(name, shape)
    with archive.open(member) as stream:
        return npy.read_array(stream, allow_pickle=False)
