"""What the tiles of a family share: the family, and the measure to take of it, if any."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from singlq.families.family import Family
from singlq.store.fingerprint import fingerprint
from singlq.store.points import SOLVED
from singlq.study.measures import Measure
from singlq.usercode.files import Files
from singlq.usercode.function import UserFunction


class CodeMismatch(Exception):
    """This process would not compute what the driver's cache keys promise."""


@dataclass(frozen=True)
class Recipe:
    label: str
    family: Family
    measure: Measure | None
    noise: str
    timeout: float | None
    code: dict[str, str]  # the driver's fingerprints
    run: str  # a new name in each run, so that nothing of an earlier one is used again

    @cached_property
    def key(self) -> str:
        of_measure = self.measure.key(self.label) if self.measure else ""
        return f"{self.run} {self.label} {self.family.key} {of_measure}"

    @property
    def variables(self) -> tuple[str, ...]:
        return self.measure.variables if self.measure else SOLVED

    @property
    def values(self) -> int:
        """How many a point has."""
        return len(self.variables)

    @property
    def roles(self) -> dict[str, UserFunction]:
        roles = {"family": self.family.function, "measure": self.measure and self.measure.function}
        return {role: function for role, function in roles.items() if function}

    @property
    def functions(self) -> list[UserFunction]:
        return list(self.roles.values())

    @cached_property
    def files(self) -> Files:
        listed = [function.files.contents for function in self.functions]
        return Files({path: data for contents in listed for path, data in contents.items()})


def check_code(expected: dict[str, str]) -> None:
    if (found := {part: fingerprint(part) for part in expected}) != expected:
        raise CodeMismatch(f"Its fingerprint is {found}, and the driver's is {expected}")
