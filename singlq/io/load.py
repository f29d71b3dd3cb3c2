"""From a file or folder to a problem."""

from __future__ import annotations

import os
from pathlib import Path

from singlq.core.problem import Problem
from singlq.errors import InputError
from singlq.io import documents, excel, folder, matlab, npz, octave
from singlq.io.names import Cost, Names
from singlq.io.reading import Reading, reading_of_call, reading_of_roles
from singlq.io.roles import Roles
from singlq.io.text import read_text
from singlq.io.variables import Variable, as_input_error, flatten

_WORKSPACES = {
    ".mat": matlab.read_variables,
    ".npz": npz.read_variables,
}
_TYPED = {
    ".xlsx": excel.read_variables,
    ".xlsm": excel.read_variables,
    ".json": documents.read_variables,
    ".yaml": documents.read_variables,
    ".yml": documents.read_variables,
}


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

    In a MATLAB script that calls lqr, lqi, lqry, care or icare, the problem is the arguments of
    the last such call, or of the one on `line`, unless `cost` or `names` is given.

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
    names = {} if names is None else names
    try:
        if not path.exists():
            raise InputError("no such file or folder")
        if path.suffix.lower() == ".m" and not path.is_dir():
            return _read_script(path, cost, names, line)
        if line is not None:
            raise InputError("line chooses a call of lqr in a .m script, and this is no script")
        return reading_of_roles(path, Roles(*_read(path), cost, names), [])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_script(path: Path, cost: Cost | None, names: Names, line: int | None) -> Reading:
    from singlq.io.script import choice, interpreter  # the parser would slow every worker's start

    by_names = cost is not None or names != {}
    if by_names and line is not None:
        raise InputError("the call on a line settles the names and the cost: give line alone")
    with as_input_error(".m"):
        script = interpreter.read_script(path)
    if by_names or (call := choice.chosen_call(script, line)) is None:
        return reading_of_roles(path, Roles(script.variables(), True, cost, names), [])
    if not (reason := choice.why_not(call, script, line)):
        return reading_of_call(path, call, choice.doubt_about_others(call, script, line))
    if line is not None:
        raise InputError(reason)
    doubt = f"{reason}. The variables at the end of the file are read instead, by their names"
    try:
        return reading_of_roles(path, Roles(script.variables(), True, cost, names), [doubt])
    except InputError as error:
        # That error advises --names, which would give another problem than a regulator's call.
        more = f". Apart from that call, {error}" if call.kind == "estimator" else ""
        raise InputError(reason + more) from None


def _read(path: Path) -> tuple[list[Variable], bool]:
    """The variables, and whether they are a workspace."""
    suffix = path.suffix.lower()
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
        f"unknown format; give a folder, or a file in .m, {', '.join(_WORKSPACES | _TYPED)}"
    )
