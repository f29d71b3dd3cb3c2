"""A part is the points that are evaluated in one call, as stacks where they can be."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.linalg.stacks import Stack, take_all
from singlq.families.draws import Draws

# Places in a part, with what they raised or with a status. A point that keeps its values is ok, or
# has the status as a caution; one that does not has failed.
Remark = tuple[Array, BaseException | str]


@dataclass(frozen=True)
class Part:
    """Each array has an entry for each point."""

    draw: Array  # its index among the draws
    method: Array  # its index in `methods`
    delta: Array
    tol: Array
    methods: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.draw)


class Computation(Protocol):
    def prepare(self, draws: Draws) -> None:
        """Do what serves all the points of these draws."""

    def fill(self, part: Part, values: Array) -> Iterator[Remark]:
        """Write the values of points of those draws, a column for each."""


def halving(
    work: Callable[[Array, Stack], None], places: Array, stack: Stack | BaseException
) -> Iterator[Remark]:
    """Do the work on a stack. If that raises, halve it until the members at fault are alone."""
    if isinstance(stack, BaseException):
        yield places, stack
        return
    try:
        work(places, stack)
    except Exception as error:
        if len(places) == 1:
            yield places, error
            return
    else:
        return
    for half in np.array_split(np.arange(len(places)), 2):
        yield from halving(work, places[half], take_all(stack, half))
