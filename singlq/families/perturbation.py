"""How noise is added to a user's problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scipy import sparse

from singlq.core.linalg.matrices import Matrix, dense, with_values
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
