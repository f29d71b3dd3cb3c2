"""The variables that got no role, and which of them could have changed the problem."""

from __future__ import annotations

import re

import numpy as np

from singlq.io.advice import is_closed_loop
from singlq.io.names import COST_ROLES, listing, option, role_of
from singlq.io.roles import Roles
from singlq.io.variables import Variable

_REMARKS = re.compile(r"name|title|description|comment|source|n|m|readme|x0", re.I)
_LIKE_A_SAMPLE_TIME = re.compile(
    r"t|h|d_?t|delta_?t|t_?(s|d|0|step)|f_?s|.*(sampl|tsam|period|discrete|time_?step).*", re.I
)
_OTHER_NAMES = {"E": ("M", "MASS"), "N": ("S",), "R": ("RHO",)}
_GENERALISED_PLANT = ("B1", "C2", "D11", "D21", "D22")


def left_out(roles: Roles) -> list[Variable]:
    used = {*roles.assigned.values(), roles.named.get("Ts")}
    return [variable for variable in roles.variables if variable not in used]


def doubts_about_unused(roles: Roles) -> list[str]:
    parameters = {used for x in roles.assigned.values() for used in x.ingredients()}
    unexplained = [x for x in left_out(roles) if not _is_explained(x, roles)]
    doubts, mentioned = [], set(parameters)
    for variable in unexplained:
        role, reason = str(role_of(variable.leaf)), roles.passed_over.get(variable)
        if "den" in roles.assigned and role in "QNR" and variable.leaf.isupper():
            reason = "the cost of a transfer function is its output"
        # A lower-case r or c that a matrix is computed from is a parameter, and needs no warning.
        is_parameter = variable in parameters and (
            variable.leaf.islower() or role in roles.assigned
        )
        if reason and not is_parameter and variable.number != 0:
            mentioned.add(variable)
            doubts.append(_doubt_about_name(variable, role, reason, roles))
    unexplained = [x for x in unexplained if x not in roles.passed_over]
    for role in _open_roles(roles):
        candidates = [x for x in unexplained if x not in parameters and _could_be(role, x, roles)]
        if role in ("A", "E"):
            loops = {x for x in candidates[:20] if is_closed_loop(x, roles.variables)}
            candidates = [x for x in candidates if x not in loops]
        if candidates:
            mentioned.update(candidates)
            doubts.append(_doubt_about_role(role, candidates, roles))
    for variable in unexplained if "Ts" not in roles.named else ():
        if _LIKE_A_SAMPLE_TIME.fullmatch(variable.leaf) and (variable.number or 0) > 0:
            mentioned.add(variable)
            doubts.append(
                f"{variable.name} = {variable.number:g} may be a sample time, and singlq handles "
                f"continuous time only. If the system is continuous, give {option(Ts=None)}"
            )
    # Saved workspaces are full of other variables; in a typed file, one may be a typo.
    unknown = [x.name for x in unexplained if x not in mentioned and not _REMARKS.fullmatch(x.leaf)]
    if unknown and not (roles.workspace or roles.cost_is_chosen or roles.named):
        doubts.append(
            f"{listing(unknown)} {'are' if unknown[1:] else 'is'} not part of the problem. To give "
            "a name a role, use --names ROLE=NAME (in Python or a study, names)"
        )
    return doubts


def _doubt_about_name(variable: Variable, role: str, reason: str, roles: Roles) -> str:
    if "A" in roles.assigned and (variable.shape is None or roles.fits(role, variable.shape)):
        advice = f"If it is {role}, give {option(**{role: variable.name})}; if not, "
        advice += _present_choice(role, roles)
    else:
        present = roles.assigned.get(role)
        advice = f"To confirm that, give {option(**{role: present.name if present else None})}"
    return f"{variable} is not part of the problem, since {reason}. {advice}"


def _is_explained(variable: Variable, roles: Roles) -> bool:
    """Whether it is known what the variable is, and that it is not wanted."""
    role = role_of(variable.leaf)
    if variable.is_empty or variable.leaf == "x0" or role in roles.named:
        return True
    if roles.passed_over.get(variable) == "it counts the states":
        return True
    if role == "Ts":
        return variable.number == 0
    if roles.cost_is_chosen and role in set("QNRCD") - set(COST_ROLES[roles.cost]):
        return True
    if "C" in roles.assigned and roles.assigned["C"].leaf.upper() == "C1":
        return variable.leaf.upper() in _GENERALISED_PLANT
    # A copy, as in sys = ss(A, B, C, D).
    return role in roles.assigned and _is_same(variable.stored, roles.values[str(role)])


def _is_same(one: object, other: object) -> bool:
    arrays = isinstance(one, np.ndarray) and isinstance(other, np.ndarray)
    return arrays and np.array_equal(np.asarray(one), np.asarray(other))


def _open_roles(roles: Roles) -> list[str]:
    if "den" in roles.assigned:
        open_roles = ["num", "den"]
    else:
        costs = COST_ROLES[roles.cost] if roles.cost_is_chosen else "QNRCD"
        open_roles = ["A", "B", "E", *costs]
    return [role for role in open_roles if role not in roles.named]


def _could_be(role: str, variable: Variable, roles: Roles) -> bool:
    leaf = variable.leaf.upper()
    is_vacant = role not in roles.assigned and role in ("E", *COST_ROLES[roles.cost])
    other_names = _OTHER_NAMES.get(role, ()) if is_vacant and variable.leaf != "m" else ()
    has_its_name = leaf in (role.upper(), *other_names)
    if variable.shape is None:
        return has_its_name
    if variable.is_scalar:
        # With one control every scalar has the shape of R, so its name must be like R too.
        is_like = re.fullmatch(rf"{role}(_\w+|\w?\d*)", variable.leaf) is not None
    else:
        is_like = is_vacant or leaf.startswith(role.upper())
    return (
        (has_its_name or is_like)
        and roles.fits(role, variable.shape)
        and not (is_vacant and variable.number == 0)
    )


def _doubt_about_role(role: str, candidates: list[Variable], roles: Roles) -> str:
    candidates.sort(key=lambda x: x.leaf.upper() not in (role, *_OTHER_NAMES.get(role, ())))
    meaning = {"E": "the E of E ẋ = Ax + Bu", "N": "the cross weight N"}.get(role, role)
    choice = {role: candidates[0].name}
    if choice == {"C": "C1"} and any(x.name == "D12" for x in roles.variables):
        meaning, choice["D"] = "C, with D12 as D", "D12"
    if present := roles.assigned.get(role):
        meaning += f", in the place of the file's {present.name}"
    return (
        f"{listing(candidates, 4)} {'are' if candidates[1:] else 'is'} not part of the problem, "
        f"but could be {meaning}. If so, give {option(**choice)}; if not, "
        + _present_choice(role, roles)
    )


def _present_choice(role: str, roles: Roles) -> str:
    return f"{role}={roles.assigned[role].name if role in roles.assigned else 'none'}"
