"""Numbers and coordinates as a reader would write them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

MOST_LISTED = 6


def symbol(axis: str) -> str:
    return "δ" if axis == "delta" else axis


def number(value: float, style: str = ".3g") -> str:
    if math.isnan(value):
        return ""
    text = format(value + 0, style)
    if style.endswith("g") and re.search(r"e\+0[0-5]$", text):
        text = f"{float(text):.0f}"  # 1650, and not 1.65e3
    return re.sub(r"e\+?(-?)0*", r"e\1", text).replace("inf", "∞")


def rounded_up(value: float, digits: int = 2) -> float:
    """For a bound: "at most 3%" must not stand for 3.04%."""
    return float(Context(digits, ROUND_CEILING).create_decimal(f"{value:.12g}"))


def percent(share: float) -> str:
    return "" if math.isnan(share) else number(float(f"{100 * share:.3g}"), ".6g") + "%"


def chance(share: float, rounding: str = ROUND_HALF_EVEN) -> str:
    """In percent, with two digits of its distance from 0 or from 100%."""
    nearer = 100 * min(share, 1 - share)
    place = Decimal(10) ** (math.floor(math.log10(nearer)) - 1 if nearer > 0 else 0)
    return f"{Decimal(f'{100 * share:.12g}').quantize(place, rounding).normalize():f}%"


def interval(low: float, high: float) -> str:
    """Of a share, rounded outwards."""
    return f"{chance(low, ROUND_FLOOR)} to {chance(high, ROUND_CEILING)}"


def label(axis: str, value: Any) -> str:
    """A value of an axis. δ and tol are mostly spaced evenly in log, with digits nobody chose."""
    if isinstance(value, str):
        return value
    if str(value) in ("True", "False"):
        return str(value).lower()
    return number(value, ".3g" if axis in ("delta", "tol") else ".8g")


def place(coordinates: Mapping[str, Any]) -> str:
    """Such as "mass = 5, δ = 1e-6"."""
    return ", ".join(
        f"{symbol(axis)} = {label(axis, value)}" for axis, value in coordinates.items()
    )


def listed(words: Sequence[str], last: str = "and") -> str:
    if len(words) > MOST_LISTED:
        words = [*words[: MOST_LISTED - 1], f"{len(words) - MOST_LISTED + 1} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def bracketed(text: str) -> str:
    return f" ({text})" if text else ""
