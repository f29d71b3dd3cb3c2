"""From a file or folder to a problem, with an account of how it was read."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from singlq.core.linalg.matrices import dense, describe_shape, finite_floats, real_entries
from singlq.core.linalg.realisation import MAX_CONDITION, realise, without_descriptor
from singlq.core.problem import Problem
from singlq.errors import InputError, UnreliableWarning
from singlq.io import documents, excel, folder, matlab, npz, octave
from singlq.io.names import COST_ROLES, Cost, Names, listing, option
from singlq.io.roles import Roles
from singlq.io.text import read_text
from singlq.io.unused import doubts_about_unused, left_out
from singlq.io.variables import Variable, as_input_error, flatten


def _read_script(path: Path) -> list[Variable]:
    from singlq.io.script import statements  # the parser's import would slow every worker's start

    return statements.read_variables(path)


_WORKSPACES = {
    ".mat": matlab.read_variables,
    ".m": _read_script,
    ".npz": npz.read_variables,
}
_TYPED = {
    ".xlsx": excel.read_variables,
    ".xlsm": excel.read_variables,
    ".json": documents.read_variables,
    ".yaml": documents.read_variables,
    ".yml": documents.read_variables,
}
_MAX_DENSE_DIAGONAL = 2000
_MOST_LISTED = 20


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
    path: str | os.PathLike[str],
    cost: Cost | None = None,
    names: Names | None = None,
    line: int | None = None,
) -> Problem:
    """Read a problem from a MATLAB, Octave, NumPy, Excel, JSON or YAML file, or from a folder.

    It must hold A and B, with Q, N, R or with C, D; or num and den. Where it has both costs,
    `cost` chooses: "weights" for Q, N, R, or "output" for ½‖Cx + Du‖². `names` says which name
    plays which role, as {"N": "S", "E": None} does; None means that none does.

    Whatever was left out or guessed, and could change the problem, gets a warning.

    Raises
    ------
    InputError
        naming the file, the matrix and the cause.
    """
    reading = read_problem(Path(path), cost, names, line)
    reading.warn()
    return reading.problem


def read_problem(
    path: Path, cost: Cost | None = None, names: Names | None = None, line: int | None = None
) -> Reading:
    """`load`, with its account and with its doubts not yet raised as warnings."""
    try:
        if line is not None:
            raise InputError(f"no call of lqr is read from line {line}")
        roles = Roles(*_read(path))
        roles.assign(cost, {} if names is None else names)
        try:
            problem, condition = _assemble(roles)
        except InputError as error:
            raise _explained(error, roles) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    found = roles.doubts + doubts_about_unused(roles)
    doubts = [UserWarning(f"{path}: {doubt}") for doubt in found[:_MOST_LISTED]]
    if condition > MAX_CONDITION:
        doubts.append(
            UnreliableWarning(
                f"{path}: E has the condition number {condition:.1e}, so E⁻¹A and E⁻¹B may have "
                f"lost {np.log10(condition):.0f} of their 16 digits. The rank decisions do not "
                "allow for that, and the structure may be wrong even where it is called reliable"
            )
        )
    return Reading(problem, _account(path, problem, roles), tuple(doubts))


def _read(path: Path) -> tuple[list[Variable], bool]:
    """The variables, and whether they are a workspace."""
    suffix = path.suffix.lower()
    if not path.exists():
        raise InputError("no such file or folder")
    with as_input_error(suffix):
        if path.is_dir():
            return folder.read_variables(path), False
        if reader := (_WORKSPACES | _TYPED).get(suffix):
            return reader(path), suffix in _WORKSPACES
        if suffix in ("", *folder.TABLE_SUFFIXES) and octave.is_octave_text(
            text := read_text(path)
        ):
            return flatten(octave.parse_variables(text)), True
    if suffix in folder.SUFFIXES:
        raise InputError("this is one matrix; give the folder that holds A, B and the others")
    if suffix in (".xls", ".xlsb", ".ods"):
        raise InputError(f"{suffix} workbooks are not read; save it as .xlsx")
    raise InputError(
        f"unknown format; give a folder, or a file in {', '.join(_WORKSPACES | _TYPED)}"
    )


def _assemble(roles: Roles) -> tuple[Problem, float]:
    """The problem, and the condition number of an E that was divided out."""
    matrices = dict(roles.values)
    if "den" in matrices:
        num = real_entries("num", matrices["num"])
        if not roles.fits("num", num.shape):
            raise InputError("num must be a vector; for several outputs, give A, B, C and D")
        roles.notes.append("The states are those of the controllable canonical form.")
        return Problem.from_output(*realise(dense(num).ravel(), matrices["den"])), 1.0
    E = matrices.pop("E", None)
    for role in [role for role in "QR" if role in matrices]:
        entries = real_entries(role, matrices[role])
        size = max(entries.shape, default=1)
        if size > 1 and entries.shape != (size, size) and roles.fits(role, entries.shape):
            matrices[role] = _diagonal(role, dense(entries).ravel())
            roles.notes.append(f"{role} was given as its diagonal.")
    problem = (Problem.from_output if roles.cost == "output" else Problem)(**matrices)
    if E is None:
        return problem, 1.0
    A, B, condition = without_descriptor(E, problem.unrounded["A"], problem.unrounded["B"])
    roles.notes.append("E is divided out: the problem has E⁻¹A and E⁻¹B.")
    with warnings.catch_warnings(action="ignore"):  # it has warned of an asymmetric weight
        return problem.replace(A=A, B=B), condition


def _explained(error: InputError, roles: Roles) -> InputError:
    """The problem's complaint about a matrix, with what the file did to it."""
    sentences = [str(error)]
    role = str(error).split()[0]
    if role in roles.assigned and roles.assigned[role].name != role:
        sentences.append(f"{role} is the file's {roles.assigned[role].name}")
    if role in roles.assigned.keys() - roles.named.keys() and role in "NRDE":
        sentences.append(f"If it is something else, give {option(**{role: None})}")
    return InputError(". ".join([*sentences, *(note.rstrip(".") for note in roles.notes[:5])]))


def _diagonal(role: str, entries: Any) -> Any:
    if len(entries) <= _MAX_DENSE_DIAGONAL:
        return np.diag(entries)
    return sparse.diags_array(finite_floats(role, entries))


def _account(path: Path, problem: Problem, roles: Roles) -> tuple[str, ...]:
    read = []
    for role, variable in roles.assigned.items():
        if role in ("num", "den"):
            shape = f"length {np.size(roles.values[role])}"
        else:
            shape = describe_shape(({"E": problem.A} | problem.matrices)[role].shape)
        source = "" if variable.name == role else f" from {variable.name}"
        read.append(f"{role}{source} ({shape})")
    zero = [x for x in COST_ROLES[roles.cost] if "A" in roles.assigned and x not in roles.assigned]
    cost = "Q, N, R" if problem.C is None else "½‖Cx + Du‖²"
    parts: dict[str, Sequence[object]] = {
        "Read": read,
        "Taken as zero": zero,
        "Left out": left_out(roles),
    }
    return (
        f"{path}: n = {problem.n}, m = {problem.m}, cost {cost}.",
        *(
            f"  {title}: {listing(things, _MOST_LISTED)}."
            for title, things in parts.items()
            if things
        ),
        *(f"  {note}" for note in roles.notes[:_MOST_LISTED]),
    )
