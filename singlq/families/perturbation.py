"""How noise is added to a problem: X + δE, for each matrix X that has a direction E."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from singlq.core.linalg.matrices import Array, Matrix, dense, with_values
from singlq.core.linalg.stacks import Stack
from singlq.core.problem import Problem
from singlq.errors import InputError
from singlq.families.noise import Noise


@dataclass(frozen=True)
class Perturbed:
    """An instance that is linear in δ, so that it can be stacked without a call for each δ."""

    problem: Problem
    directions: dict[str, Matrix]

    def __call__(self, delta: float) -> Problem:
        matrices = self.problem.matrices
        changes = {name: matrices[name] + delta * E for name, E in self.directions.items()}
        return self.problem.replace(**changes) if delta else self.problem


@dataclass(frozen=True)
class PerturbedStack:
    """The same for several draws. A matrix that they share is given once, without a first axis."""

    given: dict[str, Array]
    directions: dict[str, Array]
    derive: Callable[[Stack], Stack] = dict  # makes the matrices that follow from the others

    def __call__(self, draws: Array, delta: Array) -> Stack:
        """A member for each index of a draw, with its δ."""
        stack = {
            name: X[draws] if X.ndim == 3 else X[None].repeat(len(draws), axis=0)
            for name, X in self.given.items()
        }
        scale = delta[:, None, None]
        moves = True if delta.all() else scale != 0  # adding 0 would lose the sign of a zero
        with np.errstate(all="ignore"):  # Problem names the matrix that overflowed
            for name, E in self.directions.items():
                np.add(stack[name], scale * E[draws], out=stack[name], where=moves)
            return self.derive(stack)

    def problem(self, draw: int, delta: float) -> Problem:
        stack = self(np.array([draw]), np.array([float(delta)]))
        return Problem(**{name: matrices[0] for name, matrices in stack.items()})


@dataclass(frozen=True)
class Perturbation:
    """X + δE for each named matrix X or, if `relative`, X ∘ (1 + δE), which keeps zeros."""

    names: Sequence[str]
    relative: bool

    def of(self, problem: Problem, noise: Noise) -> Perturbed:
        matrices = problem.matrices
        for name in self.names:
            if name not in matrices:
                raise InputError(
                    f"cannot perturb {name}: the problem is given by {', '.join(matrices)}"
                )
        directions = {name: self._direction(name, matrices[name], noise) for name in self.names}
        return Perturbed(problem, directions)

    def _direction(self, name: str, matrix: Any, noise: Noise) -> Any:
        symmetric = name in "QR"
        if not (self.relative and sparse.issparse(matrix)):
            E = noise(matrix.shape[0], matrix.shape[1], symmetric)
            return E * dense(matrix) if self.relative else E
        E = with_values(matrix, matrix.data * noise(1, matrix.nnz)[0])
        return sparse.triu(E) + sparse.triu(E, 1).T if symmetric else E
