"""From a file or folder to a problem."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from singlq.core.problem import Problem
from singlq.errors import InputError
from singlq.io import documents, folder, matlab, npz
from singlq.io.names import Cost, Names, select_matrices

_READERS = {
    ".mat": matlab.read_matrices,
    ".npz": npz.read_matrices,
    ".json": documents.read_matrices,
    ".yaml": documents.read_matrices,
    ".yml": documents.read_matrices,
}
_REMARKS = ("name", "title", "description", "comment", "source", "n", "m", "readme.txt")


@dataclass(frozen=True)
class Reading:
    """A problem, with the lines that say how it was read and the doubts about that."""

    problem: Problem
    account: tuple[str, ...]
    doubts: tuple[Warning, ...]

    def warn(self) -> None:
        for doubt in self.doubts:
            warnings.warn(doubt, stacklevel=3)


def load(
    path: str | os.PathLike[str], cost: Cost | None = None, names: Names | None = None
) -> Problem:
    """Read a problem from a .mat, .npz, JSON or YAML file, or a folder of one file a matrix.

    It must hold A and B, with Q, N, R or with C, D, named in any letter case. Where it has both,
    `cost` chooses: "weights" for Q, N, R, or "output" for ½‖Cx + Du‖². `names` says which name
    plays which role, as in {"N": "S"}.

    Raises
    ------
    InputError
        naming the file, the matrix and the cause.
    """
    reading = read_problem(Path(path), cost, names)
    reading.warn()
    return reading.problem


def read_problem(path: Path, cost: Cost | None = None, names: Names | None = None) -> Reading:
    """`load`, with its account and with its doubts not yet raised as warnings."""
    if cost not in (None, *get_args(Cost)):
        raise InputError(f"cost must be 'weights' or 'output', not {cost!r}")
    try:
        variables = _read(path)
        for role, name in (names or {}).items():
            variables[role] = variables.pop(name or "", None)
        matrices, unused = select_matrices(variables, cost)
        by_output = cost == "output" or "C" in matrices
        problem = (Problem.from_output if by_output else Problem)(**matrices)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # Saved workspaces are full of other variables; in a typed file, one is likely a slip.
    slips = [name for name in unused if name.lower() not in _REMARKS]
    doubts = []
    if slips and cost is None and path.suffix.lower() not in (".mat", ".npz"):
        doubts.append(UserWarning(f"{path}: {', '.join(slips)} is not part of the problem"))
    form = "½‖Cx + Du‖²" if by_output else "Q, N, R"
    account = (f"{path}: n = {problem.n}, m = {problem.m}, cost {form}.",)
    return Reading(problem, account, tuple(doubts))


def _read(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if not path.exists():
        raise InputError("no such file or folder")
    reader = folder.read_matrices if path.is_dir() else _READERS.get(suffix)
    if reader is None:
        if suffix in folder.SUFFIXES:
            raise InputError("this is one matrix; give the folder that holds A, B and the others")
        raise InputError(f"unknown format; give a folder, or a file in {', '.join(_READERS)}")
    try:
        return reader(path)
    except InputError:
        raise
    except PermissionError:
        raise InputError("permission denied") from None
    except Exception as error:  # the libraries fail on damaged bytes in every possible way
        raise InputError(f"the file is damaged or is not a {suffix} file ({error})") from None
