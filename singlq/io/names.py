"""The roles that a variable can play, their usual names, and the option that gives others."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

Cost = Literal["weights", "output"]
Names = Mapping[str, str | None]  # a role, and the name in the file that plays it

ROLES = ("A", "B", "Q", "N", "R", "C", "D", "E", "Ts", "num", "den")
COST_ROLES = {"weights": ("Q", "N", "R"), "output": ("C", "D")}
_SPELLINGS = {role.upper(): role for role in ROLES} | {
    "NUMERATOR": "num",
    "DENOMINATOR": "den",
    **dict.fromkeys(("DT", "SAMPLE_TIME", "SAMPLETIME", "SAMPLING_TIME"), "Ts"),
}
# A generalised plant has the controls at B2, and the output C1 x + D12 u is to be kept small.
GENERALISED = {"B": "B2", "C": "C1", "D": "D12"}


def role_of(name: str) -> str | None:
    return _SPELLINGS.get(name.strip().upper())


def is_role(name: str) -> bool:
    return role_of(name) is not None


def option(**names: str | None) -> str:
    """The option that gives these roles to these names, as a message shows it."""
    pairs = {role: name or "none" for role, name in names.items()}
    flag = ",".join(f"{role}={name}" for role, name in pairs.items())
    return f"--names {flag} (in Python or a study, names: {pairs})"


def listing(things: Sequence[object], most: int = 12) -> str:
    more = f" and {len(things) - most:,} more" if len(things) > most else ""
    return ", ".join(map(str, things[:most])) + more
