"""Singular linear-quadratic control: consistent initial conditions, and the arcs through them."""

from typing import TYPE_CHECKING, Any

from singlq.core.arcs.optimality import optimality
from singlq.core.arcs.reduction import Reduced, reduce
from singlq.core.arcs.regulator import regulator
from singlq.core.arcs.trajectory import arc
from singlq.core.control.lqr import least_cost, lqe, lqr
from singlq.core.linalg.subspace import angle
from singlq.core.problem import Problem
from singlq.core.structure.closed_forms import condition_estimates, constraint_blocks
from singlq.core.structure.dae import dae_structure
from singlq.core.structure.methods import solve
from singlq.errors import (
    InputError,
    ManyArcsWarning,
    NoArcError,
    NoLeastCostError,
    SinglqError,
    UnreliableWarning,
)
from singlq.io.load import load
from singlq.snakefile import SNAKEFILE

if TYPE_CHECKING:
    from singlq.evaluate.point import point
    from singlq.pipeline.direct import run
    from singlq.pipeline.results import open_results

__version__ = "0.1.0"

__all__ = [
    "SNAKEFILE",
    "InputError",
    "ManyArcsWarning",
    "NoArcError",
    "NoLeastCostError",
    "Problem",
    "Reduced",
    "SinglqError",
    "UnreliableWarning",
    "angle",
    "arc",
    "condition_estimates",
    "constraint_blocks",
    "dae_structure",
    "least_cost",
    "load",
    "lqe",
    "lqr",
    "open_results",
    "optimality",
    "point",
    "reduce",
    "regulator",
    "run",
    "solve",
]


def __getattr__(name: str) -> Any:
    """The pipeline's libraries are loaded when it is first used."""
    if name == "run":
        from singlq.pipeline.direct import run

        return run
    if name == "open_results":
        from singlq.pipeline.results import open_results

        return open_results
    if name == "point":
        from singlq.evaluate.point import point

        return point
    raise AttributeError(f"module 'singlq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
