"""A user's plant as a family. It carries its matrices to workers that lack the file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from singlq.core.linalg.matrices import stored_values
from singlq.core.problem import Problem
from singlq.digests import sha256
from singlq.families.family import OF_NOISE, Instance, stream
from singlq.families.noise import Noise
from singlq.families.perturbation import Perturbation


@dataclass(frozen=True)
class FileFamily:
    """One plant, perturbed afresh for each seed."""

    problem: Problem
    perturbation: Perturbation

    function = None
    has_one_problem = True
    first_key = None

    @cached_property
    def key(self) -> str:
        parts: list[str | bytes] = [repr(self.perturbation)]
        for name, matrix in self.problem.unrounded.items():
            parts.append(f"{name}{matrix.shape}")
            if sparse.issparse(matrix):
                layout = np.concatenate([matrix.indices, matrix.indptr], dtype=np.int64)
                parts.append(layout.tobytes())
            values = stored_values(matrix)
            parts.append(values.tobytes() if values.dtype == float else repr(values.tolist()))
        return f"file_{sha256(*parts)[:16]}"

    def instance(self, n: int, seed: int, noise: str) -> Instance:
        return self.perturbation.of(self.problem, Noise(noise, stream("own", n, seed, OF_NOISE)))

    def bound(self, case: dict[str, Any]) -> FileFamily:
        return self

    def stacked(self, n: int, seeds: Sequence[int], noise: str) -> None:
        return None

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
