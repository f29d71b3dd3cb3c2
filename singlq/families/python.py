"""A user's function as a family. It carries its code to workers that lack the file."""

from __future__ import annotations

import hashlib
import inspect
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from singlq.core.problem import Problem
from singlq.errors import InputError
from singlq.families.family import Instance, streams
from singlq.families.perturbation import Perturbation

FUNCTION_ARGUMENTS = ("n", "rng", "seed", "delta", "noise")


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
