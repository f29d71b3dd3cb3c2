"""Results as .npz or .mat files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from singlq.errors import InputError


def check_destination(path: Path, source: Path) -> None:
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{path}: results are saved as .npz or .mat")
    if path.exists() and path.samefile(source):
        raise InputError(f"{path}: saving there would overwrite the problem")


def save_matrices(path: Path, matrices: dict[str, Any]) -> None:
    with path.open("wb") as stream:
        if path.suffix.lower() == ".mat":
            scipy.io.savemat(stream, matrices)
        else:
            np.savez(stream, **matrices)
