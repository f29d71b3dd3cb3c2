"""Where in the cache a point is.

A shelf is the folder of blocks for one method or measure, revision of the code, family and noise.
New points go on the shelf of this revision. Those on the shelves of earlier revisions serve as
well, but for the ones that a correction has touched since.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.families.plant import FileFamily
from singlq.families.python import PythonFamily
from singlq.store.fingerprint import MEASURES, PARTS
from singlq.store.revisions import Correction, earlier_revisions, is_edited, revision
from singlq.study.grid import Layer, Sweep
from singlq.usercode.function import ONE_OFF


@dataclass(frozen=True)
class Shelf:
    name: str
    corrections: tuple[Correction, ...] = ()  # those that have come since


def shelves_of(layer: Layer, label: str, method: str) -> list[Shelf]:
    """Those that serve a family and method: that of this revision first."""
    sweep, measure = layer.sweep, layer.measure
    family, part = sweep.families[label], MEASURES if measure else method
    ending = sweep.noise + ("-cases" if sweep.parameters else "")
    ending += f"-{measure.key(label, method)}" if measure else ""
    keys = [family.key]
    if isinstance(family, PythonFamily) and family.first_key:
        keys.append(family.first_key)
    earlier = [
        Shelf(f"{part}-{name}/{key}-{ending}", corrections)
        for name, corrections in (() if is_edited(part) else earlier_revisions(part))
        for key in keys
    ]
    return [Shelf(f"{part}-{revision(part)}/{family.key}-{ending}"), *earlier]


def positions_of(layer: Layer) -> Iterator[tuple[tuple[int, int], str, list[Shelf]]]:
    """Each (family, method) index of a layer, with the family's label and the shelves."""
    for i, label in enumerate(layer.sweep.families):
        for j, method in enumerate(layer.methods):
            yield (i, j), label, shelves_of(layer, label, method)


def shelves_read(sweep: Sweep) -> set[str]:
    """Every shelf that may hold points or measures of a sweep."""
    served = [shelves for layer in sweep.layers for *_, shelves in positions_of(layer)]
    return {shelf.name for shelves in served for shelf in shelves}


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


def touched(correction: Correction, layer: Layer, label: str, flat: Array) -> Array:
    """Which points of a family, given by their flat indices, a correction can affect."""
    sweep, affects = layer.sweep, correction.affects
    family = sweep.families[label]
    if affects is None:
        return np.full(len(flat), True)
    if isinstance(family, FileFamily):
        return np.full(len(flat), affects(family.problem))
    if not isinstance(family, PythonFamily):
        return np.full(len(flat), label in correction.builtin_families)

    # Only the function can tell what kind of problem it gives.
    case, n, _, _, seed = np.unravel_index(flat, layer.shape[2:])
    places = [case, sweep.axes["n"][n], sweep.axes["seed"][seed]]
    draws, which = np.unique(places, axis=1, return_inverse=True)
    verdicts = []
    with family.function.files.at_hand():
        for index, size, drawn in draws.T.tolist():
            try:
                instance = family.bound(sweep.case(index)).instance(size, drawn, sweep.noise)
                verdicts.append(affects(instance(0.0)))
            except (Exception, SystemExit):  # computing the point again will show the cause
                verdicts.append(True)
    return np.array(verdicts, dtype=bool)[which.ravel()]
