"""Where the quick pass takes over work from the tracked one, it must give the same answer."""

import numpy as np
import pytest

from singlq import angle
from singlq.core.linalg.stacks import AMPLE_MARGIN
from singlq.core.structure.staircase.balance import balance
from singlq.core.structure.staircase.clear_cut import clear_cut_pass
from singlq.core.structure.staircase.method import Staircases
from singlq.core.structure.staircase.system import Pontryagin
from singlq.core.structure.staircase.tracked import tracked_pass
from singlq.families.builtin import BUILTIN_FAMILIES

COUNT = 100


def drawn(family, n):
    stacked = BUILTIN_FAMILIES[family].stacked(n, range(COUNT), "gaussian")
    return stacked(np.arange(COUNT), np.logspace(-14, -4, COUNT))


def settled_alike(stack, tol):
    """How many members the quick pass settles."""
    tols = np.full(COUNT, tol)
    balanced, units = balance(stack, tols)
    with np.errstate(all="ignore"):
        quick, tracked = (
            {
                member: (stairs.codims, min(margin, AMPLE_MARGIN), normals)
                for stairs in one_pass(Pontryagin(balanced), tols)
                for member, margin, normals in zip(
                    stairs.members,
                    stairs.margin,
                    Staircases(stairs, units.take(stairs.members)).normals(),
                    strict=True,
                )
            }
            for one_pass in (clear_cut_pass, tracked_pass)
        )
    for member, (codims, margin, normals) in quick.items():
        assert codims == tracked[member][0]
        assert margin == pytest.approx(tracked[member][1], rel=1e-3)
        assert angle(normals, tracked[member][2]) < 1e-9
    return len(quick)


@pytest.mark.parametrize("n", [4, 10, 20])
def test_a_singular_weight_that_is_not_diagonal(n):
    stack = drawn("rank_one_generic", n)
    stack = {name: M[: COUNT // 2].repeat(2, axis=0) for name, M in stack.items()}
    assert settled_alike(stack, 1e-6) > COUNT / 2


@pytest.mark.parametrize("n", [2, 5, 10])
def test_a_chain_that_ends_with_nothing_new(n):
    stack = drawn("nilpotent", n) | {"R": np.zeros((COUNT, 1, 1))}
    assert settled_alike(stack, 1e-6) > COUNT / 2


def test_such_chains_with_errors_that_grow():
    random = np.random.default_rng(0)
    settled = []
    for n in 3, 5, 8:
        A = random.standard_normal((COUNT, n, n)) * 10 ** random.uniform(-2, 2, (COUNT, n, 1))
        B, R = random.standard_normal((COUNT, n, 1)), np.zeros((COUNT, 1, 1))
        stack = {"A": A, "B": B, "Q": A + A.mT, "N": B, "R": R}
        settled += [settled_alike(stack, tol) for tol in (1e-12, 1e-9, 1e-6, 1e-3)]
    assert min(settled) == 0
    assert max(settled) > COUNT / 2
