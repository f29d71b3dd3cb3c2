"""What a piece adds to each cell. The tables and the figures are made from these sums alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from singlq.analysis.pieces import Piece, unreadable
from singlq.core.linalg.matrices import Array
from singlq.core.structure.result import RELIABLE_MARGIN
from singlq.evaluate.failures import MAX_REASONS
from singlq.store.points import MISSING, OK
from singlq.study.measures import STATUS_SUFFIX

# By name. How two merge goes by the name's last word: see `merge`.
Sums = dict[str, Any]
RANGES = {"all": False, "stable": True}  # whether each fits only points of the right structure
_COUNTS = ("steps", "codim", "exact_steps", "exact_codim")  # no point that succeeds lacks one


def cell_sums(piece: Piece) -> Sums:
    angle = piece["angle"]
    sums = extent("angle", angle) | {
        "right": _count(piece.right),
        "doubtful_references": _count(piece.unkept("reference_margin") < RELIABLE_MARGIN),
        "failures": _failures(piece),
    }
    for name, only_right in RANGES.items():
        fitted = piece.fitted(only_right)
        logs = piece.logs * fitted
        sums |= {
            f"{name} points": _count(fitted),
            f"{name} logs": logs.sum(axis=-1),
            f"{name} squares": np.einsum("...i,...i", logs, logs),
            f"{name} zeros": _count((angle == 0) & (piece.right if only_right else True)),
        }
    for name in piece.source.attributes.get("measures", ()):
        sums |= _measure_sums(piece, name)
    return sums


def extent(name: str, values: Array) -> Sums:
    """What finding a variable's quantiles starts from."""
    return {
        f"{name} count": _count(~np.isnan(values)),
        f"{name} minimum": np.fmin.reduce(values, axis=-1),
        f"{name} maximum": np.fmax.reduce(values, axis=-1),
    }


def merge(earlier: Sums, later: Sums) -> Sums:
    """The sums of two runs of seeds together."""
    merged = earlier | later
    for name in earlier.keys() & later.keys():
        first, second = earlier[name], later[name]
        match name.rpartition(" ")[2]:
            case "minimum":
                merged[name] = np.fmin(first, second)
            case "maximum":
                merged[name] = np.fmax(first, second)
            case "note":
                merged[name] = np.where(first == "", second, first)
            case "failures":
                merged[name] = merge_failures(first, second)
            case _:
                merged[name] = first + second
    return merged


def merge_failures(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Each is the count and the first index of the failed points, by their status."""
    merged = dict(earlier)
    for status, (count, index) in later.items():
        if status in merged:
            merged[status] = merged[status][0] + count, merged[status][1]
        elif len(merged) < MAX_REASONS:
            merged[status] = count, index
    return merged


def _measure_sums(piece: Piece, name: str) -> Sums:
    values, status = piece[name], piece.unkept(name + STATUS_SUFFIX)
    is_odd = status != OK
    first = np.take_along_axis(status, is_odd.argmax(axis=-1)[..., None], axis=-1)[..., 0]
    if (status[is_odd] == MISSING).any():
        raise unreadable(piece.source.url)
    return extent(name, values) | {
        f"{name} unreliable": _count(is_odd & ~np.isnan(values)),
        f"{name} below_zero": _count(values < 0),
        f"{name} change maximum": _largest_change(values),
        f"{name} seeded maximum": _seeded_maximum(
            values, piece.source.read("seed", (piece.seeds,))
        ),
        f"{name} infinite": _count(np.isinf(values)),
        f"{name} note": np.where(is_odd.any(axis=-1), first.astype(object), ""),
    }


def _largest_change(values: Array) -> Array:
    """Of a draw from its own value at the first δ, as a share of that value."""
    first = values[..., :1, :, :]
    with np.errstate(all="ignore"):
        change = np.abs(values - first) / np.where(np.isinf(first), 1, np.abs(first))
    return np.asarray(np.fmax.reduce(np.where(values == first, 0, change), axis=-1))


def _seeded_maximum(values: Array, seeds: Array) -> Array:
    """The maximum − i times its first seed. Complex numbers compare by their real parts first."""
    return np.asarray(np.fmax.reduce(values - 1j * seeds, axis=-1))


def _failures(piece: Piece) -> dict[str, tuple[int, list[int]]]:
    """Texts are slow to read, so the statuses are read only where a number is absent."""
    is_absent = np.isnan(piece["angle"] + sum(piece[name] for name in _COUNTS))
    if not is_absent.any():
        return {}
    statuses, firsts, counts = np.unique(
        piece.unkept("status")[is_absent], return_index=True, return_counts=True
    )
    if {OK, MISSING} & {*statuses.tolist()}:
        raise unreadable(piece.source.url)
    corner = [*(each.start for each in piece.slab), 0, 0, 0, piece.seeds.start]
    commonest = np.argsort(-counts, kind="stable")[:MAX_REASONS]
    indices = np.argwhere(is_absent)[firsts[commonest]] + corner
    found = zip(counts[commonest].tolist(), indices.tolist(), strict=True)
    return dict(zip(statuses[commonest].tolist(), found, strict=True))


def _count(marks: Array) -> Array:
    return np.asarray(np.count_nonzero(marks, axis=-1))
