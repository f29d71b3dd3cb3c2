"""Which of a file's variables a message may suggest as the plant."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from singlq.core.linalg.matrices import Array, dense, finite_floats, real_entries
from singlq.errors import InputError
from singlq.io.names import option
from singlq.io.variables import Variable

_LIKE_A_CLOSED_LOOP = re.compile(r"closed|loop|(^|^a|^sys|_)(cl|bk)(?![a-z])", re.I)
_LIKE_AN_OPEN_LOOP = re.compile(r"open", re.I)
_MOST_STATES, _MOST_TRIED = 200, 12


def is_closed_loop(variable: Variable, variables: Sequence[Variable]) -> bool:
    """Whether it is named like a closed loop, or is F − GK for matrices F, G and K of the file."""
    if _LIKE_A_CLOSED_LOOP.search(variable.name) and not _LIKE_AN_OPEN_LOOP.search(variable.name):
        return True
    n = (variable.shape or (0,))[0]
    if variable.shape != (n, n) or not 1 < n <= _MOST_STATES:
        return False
    others = [x for x in variables if len(x.shape or ()) == 2]
    shapes = {x: x.shape for x in others if x.shape and max(x.shape) == n and min(x.shape)}
    squares = _values([x for x, shape in shapes.items() if shape == (n, n)] + [variable])
    inputs = _values([x for x, shape in shapes.items() if shape[1] < n]).values()
    gains = _values([x for x, shape in shapes.items() if shape[0] < n]).values()
    if (loop := squares.pop(variable, None)) is None:
        return False
    with np.errstate(all="ignore"):
        # Only u = −Kx is tried: with either sign, the plant would pass for a closed loop too.
        return any(
            abs(F - G @ K - loop).max() < 1e-9 * abs(F - loop).max()
            for F, G, K in product(squares.values(), inputs, gains)
            if len(K) == G.shape[1]
        )


def plant_that_fits(Q: Variable, A: Variable, variables: Sequence[Variable]) -> str:
    """A sentence that names a plant of Q's size, if Q does not fit A and the file has one."""
    n = (Q.shape or (0,))[0]
    if Q.shape != (n, n) or A.shape in (None, Q.shape) or n < 2:
        return ""
    plants = [x for x in variables if x.shape == Q.shape and x.leaf[:1].upper() != "Q"]
    plants = sorted(plants, key=lambda x: x.leaf[:1].upper() != "A")[:_MOST_TRIED]
    inputs = [x for x in variables if x.shape and x.shape[0] == n and x.shape != Q.shape]
    for plant in (x for x in plants if inputs and not is_closed_loop(x, variables)):
        if plant.leaf[:1].upper() != "A" and not _contains(plant, A):
            continue
        B = max(inputs, key=lambda x: (x.leaf[:1].upper() == "B", x.name[1:] == plant.name[1:]))
        return (
            f"{Q} does not fit {A}, but it fits {plant.name} and {B.name}, which may be an "
            f"augmented plant. If so, give {option(A=plant.name, B=B.name, Q=Q.name)}"
        )
    return ""


def _contains(large: Variable, small: Variable) -> bool:
    """Whether `small` is the first or the last block on the diagonal of `large`."""
    values = _values([x for x in (large, small) if max(x.shape or (0,)) <= _MOST_STATES])
    if len(values) < 2:
        return False
    whole, block = values.values()
    n = len(block)
    return any(np.array_equal(part, block) for part in (whole[:n, :n], whole[-n:, -n:]))


def _values(variables: list[Variable]) -> dict[Variable, Array]:
    """Of the last few of these, those that are finite real matrices."""
    values = {}
    for x in variables[-_MOST_TRIED:]:
        try:
            entries = real_entries(x.name, getattr(x.value, "rows", x.value))
            values[x] = np.atleast_2d(dense(finite_floats(x.name, entries)))
        except InputError:
            continue
    return values
