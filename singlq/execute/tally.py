"""What a run did with the points of a sweep."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

Failures = list[dict[str, Any]]  # the commonest reason first


@dataclass
class Tally:
    """Counts of points, which add up to the grid's size. One shared by sweeps is computed once."""

    computed: int = 0
    cached: int = 0
    failed: int = 0
    failures: Failures = field(default_factory=list)
    seconds: float = 0.0
    measured: int = 0  # values of measures, which are counted apart from the points
    measure_failures: Failures = field(default_factory=list)
    valueless: list[str] = field(default_factory=list)  # the measures that failed at every point
    cautions: list[str] = field(default_factory=list)  # about the user's functions

    @property
    def has_failures(self) -> bool:
        return bool(self.failures or self.measure_failures)

    def as_cached(self) -> Tally:
        """The same points, as a later run finds them."""
        return replace(
            self, computed=0, cached=self.computed + self.cached, seconds=0.0, measured=0
        )

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.computed + other.computed,
            self.cached + other.cached,
            self.failed + other.failed,
            merged(self.failures + other.failures),
            self.seconds + other.seconds,
            self.measured + other.measured,
            merged(self.measure_failures + other.measure_failures),
            self.valueless + other.valueless,
            list(dict.fromkeys(self.cautions + other.cautions)),
        )

    def __str__(self) -> str:
        lines = [
            f"Points: {self.computed:,} computed, {self.cached:,} cached, {self.failed:,} failed."
        ]
        for failure in self.failures + self.measure_failures:
            lines.append("{points:,} such as {example}: {reason}".format(**failure))
            lines.append(f"  {failure['command']}")
        return "\n".join(lines + self.cautions)


def merged(failures: Iterable[dict[str, Any]]) -> Failures:
    by_reason: dict[str, dict[str, Any]] = {}
    for failure in failures:
        total = by_reason.setdefault(failure["reason"], failure | {"points": 0})
        total["points"] += failure["points"]
    return sorted(by_reason.values(), key=lambda failure: -failure["points"])
