"""Which stored answers still hold.

A method's revision counts the corrections that have changed its answers, so a release that only
rewrites or speeds up code keeps every point. `make record` checks that the answers are still those
of the revision, and then writes the code's fingerprints to RECORD. Code with any other fingerprint
has been edited since, and shares its points with no other.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from singlq.core.control.design import replaces_arcs
from singlq.core.problem import Problem
from singlq.store.fingerprint import MEASURES, fingerprint
from singlq.study.grid import Sweep

RECORD = Path(__file__).with_name("recorded_code.json")


@dataclass(frozen=True)
class Correction:
    reason: str  # a run prints this
    parts: tuple[str, ...]  # the methods whose answers it changes, and "measures"
    # Whether it can change the points made of an unperturbed problem; None if it can change any.
    affects: Callable[[Problem], bool] | None = None
    builtin_families: tuple[str, ...] = ()  # those of them that `affects` holds for


# Oldest first. Add to the end, and never remove one.
CORRECTIONS = (
    Correction(
        "the reference of a problem given by C and D is now decided on the plant's own pencil, "
        "since squaring its cost could give wrong steps and codim",
        parts=("staircase", "paper", "exact"),
        affects=lambda problem: problem.C is not None,
    ),
    Correction(
        "lqr now returns the optimal gain for R + εI where its other gain had no gain margin, "
        "could not be rounded, or was needlessly large",
        parts=("measures",),
        affects=replaces_arcs,
        builtin_families=("rank_one_generic",),
    ),
)

# Cache format 1 knew revision 0 by fingerprints: one under Python 3.11, one under 3.12 and 3.13.
_FIRST_NAMES = {
    "staircase": ("95424d2654ae8500", "16696e91e4e75ec8"),
    "paper": ("7d1ee9137f457ef2", "99d25350f3cf693f"),
    "exact": ("7ee040cee976a750", "c2f1297e559177ef"),
}


def corrections_of(part: str) -> tuple[Correction, ...]:
    return tuple(correction for correction in CORRECTIONS if part in correction.parts)


def is_edited(part: str) -> bool:
    return _recorded().get(part) != fingerprint(part)


def revision(part: str) -> str:
    """The name under which this code's answers are stored, such as "r1"."""
    return f"edited_{fingerprint(part)}" if is_edited(part) else f"r{len(corrections_of(part))}"


def revisions_of(sweep: Sweep) -> dict[str, str]:
    parts = [*sweep.methods, MEASURES] if sweep.measures else sweep.methods
    return {part: revision(part) for part in parts}


def earlier_revisions(part: str) -> Iterator[tuple[str, tuple[Correction, ...]]]:
    """The name of each, the latest first, with the corrections that have come since."""
    corrections = corrections_of(part)
    for number in reversed(range(len(corrections))):
        for name in _FIRST_NAMES[part] if number == 0 and part in _FIRST_NAMES else [f"r{number}"]:
            yield name, corrections[number:]


@cache
def _recorded() -> dict[str, str]:
    return dict(json.loads(RECORD.read_bytes()))
