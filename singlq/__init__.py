"""Singular linear-quadratic control: consistent initial conditions, and the arcs through them."""

from singlq.core.arcs.optimality import optimality
from singlq.core.arcs.reduction import Reduced, reduce
from singlq.core.arcs.regulator import regulator
from singlq.core.arcs.trajectory import arc
from singlq.core.closed_forms import condition_estimates, constraint_blocks
from singlq.core.control.lqr import least_cost, lqe, lqr
from singlq.core.dae import dae_structure
from singlq.core.methods import solve
from singlq.core.problem import Problem
from singlq.core.subspace import angle
from singlq.errors import (
    InputError,
    ManyArcsWarning,
    NoArcError,
    NoLeastCostError,
    SinglqError,
    UnreliableWarning,
)
from singlq.io.load import load

__all__ = [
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
    "optimality",
    "reduce",
    "regulator",
    "solve",
]
