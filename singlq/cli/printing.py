"""What `singlq arc` and `singlq lqr` share: states on the command line, and gains as text."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from singlq.core.control.lyapunov import Lyapunov
from singlq.core.linalg.matrices import Array, dense
from singlq.core.problem import Problem
from singlq.errors import InputError
from singlq.io.text import parse_number

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
FEW_DIGITS = 8
# A printed gain has the digits that keep the cost of its loop within this share.
SAME_COST = 1e-6


def check_plot(plot: Path) -> None:
    if plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"--plot: {plot} must end in {', '.join(PLOT_SUFFIXES)}")


def parse_numbers(option: str, text: str) -> Array:
    cells = re.split(r"\s*[,;]\s*|\s+", re.sub(r"[][()]", " ", text).strip())
    numbers = [parse_number(cell) for cell in cells]
    if None in numbers:
        raise InputError(f"{option}: {text!r:.60} is not a list of numbers such as 1,-0.5")
    return np.array(numbers)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Each step of a command repeats a doubt."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                print(f"warning: {message}", file=sys.stderr)


def rounded(matrix: Array, digits: int = FEW_DIGITS) -> Array:
    """To so many digits, and without what rounding leaves of a zero beside the rest of its row."""
    sizes = np.abs(matrix)
    kept = matrix * (sizes > 1e-13 * sizes.max(axis=-1, keepdims=True, initial=0))
    return np.reshape([float(f"{entry:.{digits}g}") + 0.0 for entry in kept.flat], matrix.shape)


def rounded_gain(problem: Problem, gain: Array) -> Array:
    """The K of u = Kx with few digits, or with more if a user who pastes it needs them."""

    def cost(K: Array) -> Array | None:
        loop, crossed = Lyapunov(dense(problem.A) + problem.B @ K), problem.N @ K
        weight = dense(problem.Q) + crossed + crossed.T + K.T @ problem.R @ K
        return loop.cost(weight) if loop.is_stable else None

    if (exact := cost(gain)) is None:
        return rounded(gain)
    for digits in FEW_DIGITS, 12:
        near = cost(short := rounded(gain, digits))
        if near is not None and np.abs(near - exact).max() <= SAME_COST * np.abs(exact).max():
            return short
    return gain


def number(value: float) -> str:
    """The shortest text that reads back as this float."""
    return repr(float(value) + 0.0).removesuffix(".0")


def combination(weights: Array, names: list[str]) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} " + f"{number(abs(weight))} {name}".removeprefix("1 ")
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    return re.sub(r"^- ", "-", " ".join(terms).removeprefix("+ ")) or "0"


def table(matrix: Array) -> list[str]:
    cells = [[number(entry) for entry in row] for row in matrix]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.rjust, row, widths)) for row in cells]


def listed(vector: Array) -> str:
    return ", ".join(map(number, rounded(vector)))
