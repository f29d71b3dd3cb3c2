"""Measures: further numbers to record at each point, the user's own and two that are built in."""

from __future__ import annotations

from dataclasses import dataclass

from singlq.study.fixed_controller import FixedController
from singlq.usercode.function import UserFunction
from singlq.usercode.syntax import digest

STATUS_SUFFIX = "_status"  # of the variable that says why a measure has no value
POLE, EXCESS = "slowest_pole", "cost_excess"
CONTROLLER = "controller"  # the argument for the gain of a sweep that has one
SOLVER_ARGUMENTS = ("structure", "method", "tol")
MEASURE_ARGUMENTS = ("problem", "nominal", "family", "n", "delta", "seed", *SOLVER_ARGUMENTS)


@dataclass(frozen=True)
class Measure:
    name: str
    description: str
    function: UserFunction | None = None  # None if it is built in
    outputs: tuple[str, ...] = ()  # the names of its values, if it returns several
    controller: FixedController | None = None  # the sweep's, if the measure uses it

    @property
    def variables(self) -> tuple[str, ...]:
        """Those that it adds to the dataset. Each has a variable for its status beside it."""
        return self.outputs or (self.name,)

    def wants(self, argument: str) -> bool:
        return self.function is not None and argument in self.function.arguments.named

    @property
    def follows_solver(self) -> bool:
        """If not, one value serves every method and tol."""
        return any(map(self.wants, SOLVER_ARGUMENTS))

    def key(self, family: str = "", method: str = "") -> str:
        """Stands for the definition in the cache. `family` and `method` are the labels that
        the function may get as arguments."""
        gain = [self.controller.digest(self.name == EXCESS)] if self.controller else []
        if self.function is None:
            return "_".join([self.name, *gain])
        labels = family if self.wants("family") else "", method
        return self.function.key(digest([self.function.digest, *labels, *self.outputs, *gain]))


BUILTIN_MEASURES = {
    measure.name: measure
    for measure in (
        Measure(
            POLE,
            "largest real part of the poles of the perturbed plant under the nominal controller",
        ),
        Measure(
            EXCESS,
            "share by which the nominal controller costs more on the perturbed plant than on the "
            "nominal one",
        ),
    )
}
