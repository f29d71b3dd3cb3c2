"""What the solvers return."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.linalg.stacks import contiguous
from singlq.core.linalg.subspace import Subspace, normals_of

# A decision that cleared its threshold by less than this factor is in doubt.
RELIABLE_MARGIN = 10.0


class Chain(Subspace):
    """The end M∞ of a chain of subspaces M₀ ⊋ M₁ ⊋ …, and how sure we are of it.

    Attributes
    ----------
    codims : the codimensions of M₁, M₂, …
    margin : the factor by which the closest rank decision cleared its threshold
    doubt : which step was in doubt and what to try, or None
    """

    def __init__(
        self,
        rows: Array | Callable[[], Array],
        units: Array,
        codims: Sequence[int],
        margin: float,
        doubt: str | None,
    ):
        super().__init__(rows, units)
        self.codims = tuple(int(codim) for codim in codims)
        self.margin = float(margin)
        self.doubt = doubt

    @property
    def steps(self) -> int:
        """The number of strict inclusions."""
        return len(self.codims)

    @property
    def codim(self) -> int:
        """The codimension of M∞."""
        return self.codims[-1] if self.codims else 0

    @property
    def reliable(self) -> bool:
        """False when the data or double precision do not settle the answer; see `doubt`."""
        return self.doubt is None

    def dispute(self, doubt: str) -> None:
        """Record that a second opinion disagrees, which leaves no margin."""
        self.margin = min(self.margin, 1.0)
        self.doubt = doubt

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(steps={self.steps}, codim={self.codim}, "
            f"margin={self.margin:.2g}, reliable={self.reliable})"
        )


class Structure(Chain):
    """The consistent initial conditions of a problem, in the coordinates (x, p, u).

    Beside the attributes of `Chain`, `free_controls` counts the control directions that no
    constraint fixes (gauge freedom).
    """

    def __init__(
        self,
        rows: Array | Callable[[], Array],
        units: Array,
        codims: Sequence[int],
        margin: float,
        doubt: str | None,
        free_controls: int,
    ):
        super().__init__(rows, units, codims, margin, doubt)
        self.free_controls = int(free_controls)


class Solved(Protocol):
    """The structures of those members of a stack that took the same decisions."""

    @property
    def members(self) -> Array: ...

    @property
    def codims(self) -> tuple[int, ...]: ...

    @property
    def margin(self) -> Array: ...

    def normals(self) -> Array:
        """For each member, orthonormal rows that span its constraints, in the user's units."""


class Alone:
    """One structure as `Solved`, for the member with this number."""

    def __init__(self, structure: Structure, member: int = 0):
        self._structure, self.codims = structure, structure.codims
        self.members, self.margin = np.array([member]), np.array([structure.margin])

    def normals(self) -> Array:
        structure = self._structure
        return normals_of(contiguous(structure.balanced_constraints)[None], structure.units[None])


def first_difference(codims: Sequence[int], others: Sequence[int]) -> int:
    """The first step at which two chains differ."""
    pairs = enumerate(zip(codims, others, strict=False), start=1)
    return next((step for step, (a, b) in pairs if a != b), min(len(codims), len(others)) + 1)
