"""A user's plant as a family. It carries its matrices to workers that lack the file."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from singlq.core.linalg.matrices import stored_values
from singlq.core.problem import Problem
from singlq.families.family import OF_NOISE, Instance, stream
from singlq.families.noise import Noise
from singlq.families.perturbation import Perturbation


@dataclass(frozen=True)
class FileFamily:
    """One plant, perturbed afresh for each seed."""

    problem: Problem
    perturbation: Perturbation

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(repr(self.perturbation).encode())
        for name, matrix in self.problem.unrounded.items():
            digest.update(f"{name}{matrix.shape}".encode())
            if sparse.issparse(matrix):
                digest.update(np.concatenate([matrix.indices, matrix.indptr], dtype=np.int64).data)
            values = stored_values(matrix)
            is_float = values.dtype == float
            digest.update(values.tobytes() if is_float else repr(values.tolist()).encode())
        return f"file_{digest.hexdigest()[:16]}"

    def instance(self, n: int, seed: int, noise: str) -> Instance:
        return self.perturbation.of(self.problem, Noise(noise, stream("own", n, seed, OF_NOISE)))

    def exact(self, n: int) -> None:
        return None

    def objection(self, n: int) -> str | None:
        return None if n == self.problem.n else f"its file has n = {self.problem.n}"

    def memory(self, n: int) -> float:
        matrices = self.problem.matrices
        filled = () if self.perturbation.relative else self.perturbation.names
        entries = sum(
            np.prod(matrix.shape, dtype=float) if name in filled else stored_values(matrix).size
            for name, matrix in matrices.items()
        )
        return 8.0 * (10 * entries + 50 * n * self.problem.m)
