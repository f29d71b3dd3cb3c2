"""A problem made of a file's matrices, with an account of how it was read."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from singlq.core.linalg.matrices import dense, describe_shape, finite_floats, real_entries
from singlq.core.linalg.realisation import MAX_CONDITION, realise, without_descriptor
from singlq.core.problem import Problem
from singlq.errors import InputError, UnreliableWarning
from singlq.io.advice import plant_that_fits
from singlq.io.names import COST_ROLES, listing, option
from singlq.io.roles import Roles
from singlq.io.unused import doubts_about_unused, left_out

if TYPE_CHECKING:
    from singlq.io.script.calls import Call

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


def reading_of_call(path: Path, call: Call, doubts: list[str]) -> Reading:
    notes = list(call.notes)
    try:
        problem, condition = _state_space(Problem, dict(call.matrices), notes)
    except InputError as error:
        raise InputError(f"in {call}, {error}") from None
    read = [_described(x, call.sources.get(x, x), _shape(x, problem)) for x in call.matrices]
    return _reading(path, problem, {f"Read from {call}": read}, notes, doubts, condition)


def reading_of_roles(path: Path, roles: Roles, doubts: list[str]) -> Reading:
    try:
        problem, condition = _assemble(roles)
    except InputError as error:
        raise _explained(error, roles) from None
    shapes = {
        role: _shape(role, problem) if "A" in roles.values else f"length {np.size(value)}"
        for role, value in roles.values.items()
    }
    read = [_described(role, x.name, shapes[role]) for role, x in roles.assigned.items()]
    zero = [x for x in COST_ROLES[roles.cost] if "A" in roles.assigned and x not in roles.assigned]
    parts = {"Read": read, "Taken as zero": zero, "Left out": list(map(str, left_out(roles)))}
    doubts = doubts + roles.doubts + doubts_about_unused(roles)
    return _reading(path, problem, parts, roles.notes, doubts, condition)


def _reading(
    path: Path,
    problem: Problem,
    parts: dict[str, list[str]],
    notes: Sequence[str],
    doubts: Sequence[str],
    condition: float,
) -> Reading:
    cost = "Q, N, R" if problem.C is None else "½‖Cx + Du‖²"
    account = (
        f"{path}: n = {problem.n}, m = {problem.m}, cost {cost}.",
        *(f"  {title}: {listing(part, _MOST_LISTED)}." for title, part in parts.items() if part),
        *(f"  {note}" for note in notes[:_MOST_LISTED]),
    )
    found = [UserWarning(f"{path}: {doubt}") for doubt in doubts[:_MOST_LISTED]]
    if condition > MAX_CONDITION:
        found.append(
            UnreliableWarning(
                f"{path}: E has the condition number {condition:.1e}, so E⁻¹A and E⁻¹B may have "
                f"lost {np.log10(condition):.0f} of their 16 digits. The rank decisions do not "
                "allow for that, and the structure may be wrong even where it is called reliable"
            )
        )
    return Reading(problem, account, tuple(found))


def _described(role: str, source: str, shape: str) -> str:
    return f"{role}{'' if source == role else f' from {source}'} ({shape})"


def _shape(role: str, problem: Problem) -> str:
    return describe_shape(({"E": problem.A} | problem.matrices)[role].shape)


def _assemble(roles: Roles) -> tuple[Problem, float]:
    """The problem, and the condition number of an E that was divided out."""
    matrices = dict(roles.values)
    if "den" in matrices:
        num = real_entries("num", matrices["num"])
        if not roles.fits("num", num.shape):
            raise InputError("num must be a vector; for several outputs, give A, B, C and D")
        roles.notes.append("The states are those of the controllable canonical form.")
        return Problem.from_output(*realise(dense(num).ravel(), matrices["den"])), 1.0
    for role in [role for role in "QR" if role in matrices]:
        entries = real_entries(role, matrices[role])
        size = max(entries.shape, default=1)
        if size > 1 and entries.shape != (size, size) and roles.fits(role, entries.shape):
            matrices[role] = _diagonal(role, dense(entries).ravel())
            roles.notes.append(f"{role} was given as its diagonal.")
    make = Problem.from_output if roles.cost == "output" else Problem
    return _state_space(make, matrices, roles.notes)


def _state_space(
    make: Callable[..., Problem], matrices: dict[str, Any], notes: list[str]
) -> tuple[Problem, float]:
    E = matrices.pop("E", None)
    problem = make(**matrices)
    if E is None:
        return problem, 1.0
    A, B, condition = without_descriptor(E, problem.unrounded["A"], problem.unrounded["B"])
    notes.append("E is divided out: the problem has E⁻¹A and E⁻¹B.")
    with warnings.catch_warnings(action="ignore"):  # `make` has given any warning already
        return problem.replace(A=A, B=B), condition


def _explained(error: InputError, roles: Roles) -> InputError:
    """The problem's complaint about a matrix, with what the file did to it."""
    sentences = [str(error)]
    role = str(error).split()[0]
    if variable := roles.assigned.get(role):
        if variable.name != role:
            sentences.append(f"{role} is the file's {variable.name}")
        if role in ("Q", "R") and variable.is_scalar and "must be" in str(error):
            sentences.append("For the same weight on each, multiply it by the identity")
        elif role == "Q":
            sentences.append(plant_that_fits(variable, roles.assigned["A"], roles.variables))
        elif role in ("N", "D", "E") and role not in roles.named:
            # R=none is never suggested: it would turn the problem into a singular one.
            sentences.append(f"If it is something else, give {option(**{role: None})}")
    sentences += [note.rstrip(".") for note in roles.notes[:5]]
    return InputError(". ".join(filter(None, sentences)))


def _diagonal(role: str, entries: Any) -> Any:
    if len(entries) <= _MAX_DENSE_DIAGONAL:
        return np.diag(entries)
    return sparse.diags_array(finite_floats(role, entries))
