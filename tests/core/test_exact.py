from fractions import Fraction

import numpy as np
import pytest

from singlq import InputError, Problem, angle, solve
from tests.oracles import definition
from tests.oracles.problems import (
    PLANTS,
    expected,
    integer_problem,
    needs_shared,
    plant,
    sparse_rod,
)


def test_random_problems_match_the_definition():
    for seed in range(200):
        codims, free, constraints = definition.chain(integer_problem(seed))
        found = solve(integer_problem(seed), "exact")
        assert (found.codims, found.free_controls, found.reliable) == (codims, free, True)
        assert angle(found, constraints) < 1e-11


@pytest.mark.parametrize(
    ("R", "steps"),
    [
        ([[1, Fraction(1, 3)], [Fraction(1, 3), Fraction(1, 9)]], 3),
        ([[1, 1 / 3], [1 / 3, 1 / 9]], 1),  # as floats, the determinant is not 0
        ([[1, 10**20 + 1], [10**20 + 1, (10**20 + 1) ** 2]], 3),
        ([[1, 0], [0, 5e-324]], 1),
    ],
)
def test_each_entry_is_the_number_it_is(R, steps):
    assert solve(Problem(np.zeros((2, 2)), np.eye(2), np.eye(2), R=R), "exact").steps == steps


def test_a_problem_past_the_limit_is_refused():
    with pytest.raises(InputError, match="limited to"):
        solve(sparse_rod(2000), "exact")


@needs_shared
@pytest.mark.parametrize("name", PLANTS)
def test_published_plants(name):
    found = solve(plant(name), "exact")
    assert (found.steps, found.codim) == expected(name)
