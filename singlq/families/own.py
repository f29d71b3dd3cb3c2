"""Users' families. Each carries its whole definition, so it reaches workers that lack the file."""

from __future__ import annotations

import hashlib
import inspect
import sys
import types
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import sparse

from singlq.core.matrices import dense, stored_values, with_values
from singlq.core.problem import Problem
from singlq.errors import InputError
from singlq.families.family import Instance, streams
from singlq.families.noise import Noise

FUNCTION_ARGUMENTS = ("n", "rng", "seed", "delta", "noise")


@dataclass(frozen=True)
class Perturbation:
    """X + δE for each named matrix X or, if `relative`, X ∘ (1 + δE), which keeps zeros."""

    names: Sequence[str]
    relative: bool

    def of(self, problem: Problem, noise: Noise) -> Instance:
        matrices = problem.matrices
        for name in self.names:
            if name not in matrices:
                raise InputError(
                    f"cannot perturb {name}: the problem is given by {', '.join(matrices)}"
                )
        directions = {name: self._direction(name, matrices[name], noise) for name in self.names}

        def perturbed(delta: float) -> Problem:
            changes = {name: matrices[name] + delta * E for name, E in directions.items()}
            return problem.replace(**changes) if delta else problem

        return perturbed

    def _direction(self, name: str, matrix: Any, noise: Noise) -> Any:
        symmetric = name in "QR"
        if not (self.relative and sparse.issparse(matrix)):
            E = noise(matrix.shape[0], matrix.shape[1], symmetric)
            return E * dense(matrix) if self.relative else E
        E = with_values(matrix, matrix.data * noise(1, matrix.nnz)[0])
        return sparse.triu(E) + sparse.triu(E, 1).T if symmetric else E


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
        return self.perturbation.of(self.problem, streams("own", n, seed, noise)[1])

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


@dataclass(frozen=True)
class PythonFamily:
    """A function that returns a problem; it takes any of FUNCTION_ARGUMENTS, by name.

    If it takes `delta` it does its own perturbing, and `perturbation` is None.
    """

    source: str
    filename: str
    function: str
    code_digest: str
    perturbation: Perturbation | None

    @cached_property
    def key(self) -> str:
        definition = repr((self.code_digest, self.function, self.perturbation))
        return f"python_{hashlib.sha256(definition.encode()).hexdigest()[:16]}"

    def instance(self, n: int, seed: int, noise: str) -> Instance:
        function = load_function(self.source, self.filename, self.function)
        wanted = inspect.signature(function).parameters

        def call(delta: float) -> Problem:
            # Fresh streams at each call, so that δ scales one fixed direction.
            values = dict(zip(("rng", "noise"), streams("own", n, seed, noise), strict=True))
            arguments = values | {"n": n, "seed": seed, "delta": delta}
            problem = function(**{name: arguments[name] for name in wanted if name in arguments})
            if not isinstance(problem, Problem):
                raise InputError(
                    f"{self.function} returned {type(problem).__name__}, not a singlq.Problem"
                )
            return problem

        if self.perturbation is None:
            return call
        return self.perturbation.of(call(0.0), streams("own", n, seed, noise)[1])

    def exact(self, n: int) -> None:
        return None

    def objection(self, n: int) -> None:
        return None

    def memory(self, n: int) -> float:
        return 8.0 * 50 * n  # the least that any problem needs: this one may be sparse


@cache
def load_function(source: str, filename: str, name: str) -> Callable[..., Any]:
    """Run the user's module, which is code that the study names, and return its function."""
    module = types.ModuleType(f"singlq_family_{hashlib.sha256(source.encode()).hexdigest()[:16]}")
    sys.modules[module.__name__] = module  # dataclasses look their module up
    exec(compile(source, filename, "exec"), module.__dict__)
    function: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(function):
        raise InputError(f"{filename} has no function {name!r}")
    return function
