"""MATLAB's .mat files, from version 4 to 7.3."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import matlab

from singlq.errors import InputError
from singlq.io.limits import MAX_BINARY_BYTES, check_entries
from singlq.io.names import OPAQUE, is_known
from singlq.io.text import check_size


def read_matrices(path: Path) -> dict[str, Any]:
    """The variables of the file; a struct becomes a dictionary."""
    check_size(path, MAX_BINARY_BYTES)
    with path.open("rb") as stream:
        start = stream.read(128)
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")):
        return _read_hdf5(path)
    if start.startswith(b"# Created by Octave"):
        raise InputError("this is Octave's text format; save it with save('-v7', …)")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects and repeated names, handled below
        return _read_classic(path)


def _read_classic(path: Path) -> dict[str, Any]:
    try:
        listed = matlab.whosmat(path)
    except TypeError:  # scipy cannot list a file that has an object in it
        listed = []
    for name, shape, kind in listed:
        if is_known(name):
            check_entries(name, [max(shape)] if kind == "sparse" else shape)
    wanted = [name for name, _, kind in listed if is_known(name) or kind in ("struct", "object")]
    loaded = matlab.loadmat(path, variable_names=wanted if listed else None)
    found = {name: _plain(value) for name, value in loaded.items() if not name.startswith("__")}
    return dict.fromkeys(name for name, _, _ in listed if not name.startswith("__")) | found


def _plain(value: Any) -> Any:
    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject):
        return OPAQUE
    if sparse.issparse(value):
        return _checked(sparse.csc_array(value))
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    return value


def _checked(matrix: Any) -> Any:
    matrix.check_format(full_check=True)  # damaged indices would read past the arrays
    return matrix


def _read_hdf5(path: Path) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            "MATLAB 7.3 files need h5py: install singlq's extra 'matlab', or save with '-v7'"
        ) from None

    def members(group: Any, depth: int) -> dict[str, Any]:
        # Links may lead to other files, which a data file has no business opening.
        names = [
            name
            for name in group
            if name[0] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink)
        ]
        return {name: value(name, group[name], depth) for name in names}

    def value(name: str, node: Any, depth: int) -> Any:
        if "MATLAB_object_decode" in node.attrs:
            return OPAQUE
        if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            return members(node, depth + 1) if depth < 2 else None
        if not is_known(name):
            return None
        if "MATLAB_empty" in node.attrs:
            return np.empty((0, 0))
        if node.attrs.get("MATLAB_class") in (b"char", b"cell"):
            raise InputError(f"{name} must hold numbers, not text or cells")
        if isinstance(node, h5py.Dataset):
            return array(name, node).T
        starts, rows = array(name, node["jc"]).astype(np.int64), int(node.attrs["MATLAB_sparse"])
        check_entries(name, [rows])
        shape = (rows, len(starts) - 1)
        if "data" not in node:
            return sparse.csc_array(shape)
        indices = array(name, node["ir"]).astype(np.int64)
        return _checked(sparse.csc_array((array(name, node["data"]), indices, starts), shape=shape))

    def array(name: str, dataset: Any) -> Any:
        check_entries(name, dataset.shape)
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{name} is stored in another file")
        if dataset.dtype.names == ("real", "imag"):
            raise InputError(f"{name} has complex entries; it must be real")
        return np.asarray(dataset[()])

    with h5py.File(path, "r") as file:
        return members(file, 0)
