"""MATLAB's .mat files, from version 4 to 7.3, and those of Octave."""

from __future__ import annotations

import struct
import warnings
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse
from scipy.io import matlab

from singlq.errors import InputError
from singlq.io import octave
from singlq.io.limits import MAX_BINARY_BYTES, MAX_NESTING, check_entries
from singlq.io.text import check_size, read_text
from singlq.io.variables import OPAQUE, Deferred, Shape, Variable, flatten, unreadable

_SAVE_OTHERWISE = "which singlq does not read. In Octave, load it and save('-v7', 'plant.mat')"


def read_variables(path: Path) -> list[Variable]:
    check_size(path, MAX_BINARY_BYTES)
    with path.open("rb") as stream:
        start = stream.read(2000)
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")):
        return flatten(_read_hdf5(path))
    if start.startswith(b"Octave-1-"):
        raise InputError(f"this is Octave's binary format (-binary), {_SAVE_OTHERWISE}")
    if start.startswith(b"\x1f\x8b"):
        raise InputError(f"this is Octave's compressed format (-zip), {_SAVE_OTHERWISE}")
    # Without its zero bytes, UTF-16 is ASCII.
    text = start.replace(b"\0", b"").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not start.startswith(b"MATLAB") and octave.is_octave_text(text.decode("ascii", "ignore")):
        return flatten(octave.parse_variables(read_text(path)))
    _check_whole(path, start)
    return flatten(_read_classic(path))


def _read_classic(path: Path) -> dict[str, Any]:
    def load_one(name: str, shape: Shape, kind: str) -> Any:
        check_entries("it", [max(shape)] if kind == "sparse" else shape)
        return _load(path, [name])[name]

    try:
        with warnings.catch_warnings(action="ignore"):
            listed = [entry for entry in matlab.whosmat(path) if entry[0][:2] != "__"]
    except TypeError:  # scipy cannot list a file that has an object in it
        return _read_with_objects(path)
    variables = {
        name: Deferred(
            None if kind in ("char", "cell") and all(shape) else shape,
            partial(load_one, name, shape, kind),
        )
        for name, shape, kind in listed
    }
    structs = [name for name, _, kind in listed if kind in ("struct", "object")]
    return variables | _load(path, structs)


def _read_with_objects(path: Path) -> dict[str, Any]:
    """scipy gives every object the name None, so each is loaded on its own to keep them apart."""
    with path.open("rb") as stream:
        parts = matlab.varmats_from_mat(stream)
    return {name: value for _, part in parts for name, value in _load(part).items()}


def _load(source: Path | IO[bytes], names: list[str] | None = None) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):  # about objects and repeated names
        loaded = matlab.loadmat(source, variable_names=names)
    if isinstance(nameless := loaded.get("None"), matlab.MatlabOpaque):
        loaded[nameless["s0"].item().decode("latin1")] = loaded.pop("None")
    return {name: _plain(value) for name, value in loaded.items() if name[:2] != "__"}


def _check_whole(path: Path, start: bytes) -> None:
    """scipy skips a variable that is cut short, and so would miss those that came after it."""
    order = {b"IM": "<", b"MI": ">"}.get(start[126:128])
    if order and start.startswith(b"MATLAB"):
        with path.open("rb") as stream:
            position, size = 128, path.stat().st_size
            while position + 8 <= size:
                stream.seek(position)
                position += 8 + struct.unpack(f"{order}II", stream.read(8))[1]
        if position > size:
            raise InputError("the file is cut short")


def _plain(value: Any) -> Any:
    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject):
        return OPAQUE
    if sparse.issparse(value):
        return _checked(sparse.csc_array(value))
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    is_text = isinstance(value, np.ndarray) and value.dtype.kind in "OSUV" and value.size
    return unreadable("it must hold numbers, not text or cells") if is_text else value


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

    def members(group: Any, seen: set[Any], depth: int) -> dict[str, Any]:
        if group in seen or depth > MAX_NESTING:
            raise InputError(f"a struct holds itself, or nests past the limit of {MAX_NESTING}")
        seen.add(group)
        # Links may lead to other files, which a data file has no business opening.
        names = [
            name
            for name in group
            if name[0] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink)
        ]
        return {name: value(group[name], seen, depth) for name in names}

    def value(node: Any, seen: set[Any], depth: int) -> Any:
        if "MATLAB_object_decode" in node.attrs:
            return OPAQUE
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            raise InputError(f"this is Octave's HDF5 format (-hdf5), {_SAVE_OTHERWISE}")
        if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
            return members(node, seen, depth + 1)
        if "MATLAB_empty" in node.attrs:
            return None
        if node.attrs.get("MATLAB_class") in (b"char", b"cell"):
            return unreadable("it must hold numbers, not text or cells")
        if isinstance(node, h5py.Dataset):
            shape = node.shape[::-1]
        else:
            shape = (int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1)
        return Deferred(shape, partial(read, node.name, shape))

    def read(name: str, shape: Shape) -> Any:
        with h5py.File(path, "r") as file:
            node = file[name]
            if isinstance(node, h5py.Dataset):
                return _array(node).T
            check_entries("it", [max(shape)])
            if "data" not in node:
                return sparse.csc_array(shape)
            indices, starts = (_array(node[key]).astype(np.int64) for key in ("ir", "jc"))
            return _checked(sparse.csc_array((_array(node["data"]), indices, starts), shape=shape))

    with h5py.File(path, "r") as file:
        return members(file, set(), 0)


def _array(dataset: Any) -> Any:
    check_entries("it", dataset.shape)
    if dataset.external or dataset.is_virtual:
        raise InputError("it is stored in another file")
    if dataset.dtype.names == ("real", "imag"):
        raise InputError("it has complex entries; it must be real")
    return np.asarray(dataset[()])
