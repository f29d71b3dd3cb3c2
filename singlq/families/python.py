"""A user's function as a family."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from singlq.core.problem import Problem
from singlq.digests import sha256
from singlq.errors import InputError
from singlq.families.family import Instance, streams
from singlq.families.perturbation import Perturbation
from singlq.usercode.function import UserFunction

FUNCTION_ARGUMENTS = ("n", "rng", "seed", "delta", "noise")


@dataclass(frozen=True)
class PythonFamily:
    """A function that returns a problem. It takes any of FUNCTION_ARGUMENTS, and `parameters`.

    If it takes `delta` it does its own perturbing, and `perturbation` is None.
    """

    function: UserFunction
    perturbation: Perturbation | None
    parameters: dict[str, Any] = field(default_factory=dict)

    problem = None
    has_one_problem = False

    @cached_property
    def key(self) -> str:
        return self._key(self.function.digest, self.perturbation, self.parameters)

    @property
    def first_key(self) -> str | None:
        """Its key in cache format 1."""
        digest = None if self.function.edition else self.function.first_digest
        return digest and self._key(digest, self.function.name, self.perturbation)

    def bound(self, case: dict[str, Any]) -> PythonFamily:
        return replace(self, parameters=case)

    def instance(self, n: int, seed: int, noise: str) -> Instance:
        caller, wanted = self.function.caller("family"), self.function.arguments.named

        def ask(function: Callable[..., Any], delta: float) -> Problem:
            offered: dict[str, Any] = {"n": n, "seed": seed, "delta": delta}
            if "rng" in wanted or "noise" in wanted:
                # Fresh streams at each call, so that δ scales one fixed direction.
                offered["rng"], offered["noise"] = streams("own", n, seed, noise)
            if not n:  # the sweep gives none
                del offered["n"]
            arguments = {name: offered[name] for name in wanted if name in offered}
            problem = function(**arguments, **self.parameters)
            if not isinstance(problem, Problem):
                raise InputError(
                    f"{self.function.name} returned {type(problem).__name__}, not a singlq.Problem"
                )
            return problem

        def call(delta: float) -> Problem:
            return caller.call(partial(ask, delta=delta), n, seed)

        if self.perturbation is None:
            return call
        return self.perturbation.of(call(0.0), streams("own", n, seed, noise)[1])

    def stacked(self, n: int, seeds: Sequence[int], noise: str) -> None:
        return None

    def exact(self, n: int) -> None:
        return None

    def objection(self, n: int) -> None:
        return None

    def memory(self, n: int) -> float:
        return 8.0 * 50 * max(n, 1)  # the least that any problem needs: this one may be sparse

    def _key(self, *definition: object) -> str:
        return self.function.key(sha256(repr(definition)))
