from collections import defaultdict

import numpy as np
import pytest

from singlq import angle, solve
from singlq.core.linalg.stacks import inverse_factor, orthonormalised
from singlq.core.structure.methods import default_structures
from singlq.core.structure.paper import recursions
from singlq.core.structure.staircase.method import staircases
from tests.oracles import definition
from tests.oracles.problems import integer_plant, integer_problem, rotated
from tests.oracles.pseudocode import pseudocode


def mixed_stacks(make, count):
    """The six commonest shapes among some random problems, each with its problems as a stack."""
    by_shape = defaultdict(list)
    for problem in map(make, range(count)):
        if problem.n > 2 and problem.m > 1:
            by_shape[tuple(M.shape for M in problem.matrices.values())].append(problem)
    for problems in sorted(by_shape.values(), key=len)[-6:]:
        names = problems[0].matrices
        yield problems, {name: np.array([p.matrices[name] for p in problems]) for name in names}


def members_of(found):
    return {
        int(member): (part.codims, margin, normals)
        for part in found
        for member, margin, normals in zip(part.members, part.margin, part.normals(), strict=True)
    }


def bits(found):
    return {member: (c, margin, rows.tobytes()) for member, (c, margin, rows) in found.items()}


SOLVERS = {
    "no tol": default_structures,
    "staircase": lambda stack: staircases(stack, np.full(len(stack["B"]), 1e-8)),
    "paper": lambda stack: recursions(stack, np.full(len(stack["B"]), 0.03)),
}


@pytest.mark.parametrize("solver", ["no tol", "staircase"])
def test_mixed_stacks_match_exact_arithmetic(solver):
    for problems, stack in mixed_stacks(integer_problem, 400):
        found = members_of(SOLVERS[solver](stack))
        assert len({codims for codims, _, _ in found.values()}) > 3
        for member, problem in enumerate(problems):
            codims, _, constraints = definition.chain(problem)
            assert found[member][0] == codims
            assert angle(found[member][2], constraints) < 1e-9


def test_mixed_stacks_of_plants_match_exact_arithmetic():
    for problems, stack in mixed_stacks(integer_plant, 700):
        found = members_of(default_structures(stack))
        for member, problem in enumerate(problems):
            exact = solve(problem, "exact")
            assert found[member][0] == exact.codims
            assert angle(found[member][2], exact) < 1e-9


def test_mixed_stacks_take_the_decisions_of_the_pseudocode():
    for problems, stack in mixed_stacks(lambda seed: rotated(integer_problem(seed), seed), 400):
        for part in SOLVERS["paper"](stack):
            for member, rows in zip(part.members, part.phi.rows, strict=True):
                steps, phi = pseudocode(problems[member], 0.03)
                assert len(part.codims) == steps
                np.testing.assert_array_equal(rows, phi)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("make", [integer_problem, integer_plant])
def test_a_member_has_the_bits_that_it_has_alone(solver, make):
    for _, stack in mixed_stacks(lambda seed: rotated(make(seed), seed), 400):
        together = bits(members_of(SOLVERS[solver](stack)))
        for member in together:
            alone = {name: matrices[member : member + 1] for name, matrices in stack.items()}
            assert bits(members_of(SOLVERS[solver](alone)))[0] == together[member]


@pytest.mark.parametrize("size", [1, 2, 7, 17, 30])
def test_a_factorisation_that_breaks_down_spoils_no_other(size):
    rows = np.random.default_rng(size).standard_normal((3, size, 2 * size))
    rows[1, -1] = 0
    with np.errstate(all="ignore"):
        inverse = inverse_factor(rows @ rows.mT)
        orthonormal, whitener = orthonormalised(rows)
    for member in 0, 2:
        expected = np.linalg.inv(np.linalg.cholesky(rows[member] @ rows[member].T))
        np.testing.assert_allclose(inverse[member], expected, atol=1e-12)
        np.testing.assert_allclose(orthonormal[member], expected @ rows[member], atol=1e-12)
    assert not np.isfinite(inverse[1]).all()
    assert not np.isfinite(whitener[1]).all()
