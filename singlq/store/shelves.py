"""Where in the cache a point is.

A shelf is the folder of blocks for one method or measure, revision of the code, family and noise.
New points go on the shelf of this revision. Those on the shelves of earlier revisions serve as
well, but for the ones that a correction has touched since.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from singlq.families.family import Family
from singlq.store.fingerprint import MEASURES, PARTS
from singlq.store.revisions import Correction, earlier_revisions, is_edited, revision
from singlq.study.layer import Layer
from singlq.usercode.function import ONE_OFF


@dataclass(frozen=True)
class Shelf:
    name: str
    corrections: tuple[Correction, ...] = ()  # those since that may have touched this family


def shelves_of(layer: Layer, label: str, method: str) -> list[Shelf]:
    """Those that serve a family and method: that of this revision first."""
    sweep, measure = layer.sweep, layer.measure
    family, part = sweep.families[label], MEASURES if measure else method
    ending = sweep.noise + ("-cases" if sweep.case(0) else "")
    ending += f"-{measure.key(label, method)}" if measure else ""
    earlier = [
        Shelf(f"{part}-{name}/{key}-{ending}", corrections)
        for name, corrections in (() if is_edited(part) else earlier_revisions(part))
        for key in filter(None, [family.key, family.first_key])
    ]
    return [Shelf(f"{part}-{revision(part)}/{family.key}-{ending}"), *earlier]


def may_touch(correction: Correction, family: Family) -> bool:
    """Only a user's function can tell what problems it gives, and that is asked draw by draw."""
    if correction.affects is None or family.function:
        return True
    if family.problem:
        return correction.affects(family.problem)
    return family.key in correction.builtin_families


def can_serve(shelf: str) -> bool:
    """Whether this code, the code before an edit, or a later release may still use a shelf."""
    part, _, name = shelf.split("/")[0].partition("-")
    if f"{ONE_OFF}_" in shelf:
        return False
    if part in PARTS:
        since = dict(earlier_revisions(part))
        if name in since:
            return all(correction.affects for correction in since[name])
        if name == revision(part):
            return True
    return bool(re.fullmatch(r"r\d+", name))
