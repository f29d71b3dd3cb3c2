"""Results as .npz or .mat files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from singlq.core.linalg.matrices import dense
from singlq.core.problem import Problem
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


def save_problem(path: Path, problem: Problem) -> None:
    """As a file that `load` reads. Only a .mat file keeps a sparse matrix sparse."""
    is_mat = path.suffix.lower() == ".mat"
    save_matrices(path, {name: M if is_mat else dense(M) for name, M in problem.matrices.items()})
