import warnings
from fractions import Fraction

import control
import numpy as np
import pytest
from scipy import signal, sparse

from singlq import InputError, Problem, solve

GOOD = {"A": np.eye(2), "B": np.ones((2, 1)), "Q": np.eye(2), "N": np.ones((2, 1)), "R": [[1.0]]}


@pytest.mark.parametrize("name", GOOD)
@pytest.mark.parametrize(
    ("entry", "cause"), [(np.nan, "NaN"), (np.inf, "inf"), (1j, "complex"), ("x", "numbers")]
)
def test_a_bad_entry_names_its_matrix(name, entry, cause):
    bad = np.array(GOOD[name]).tolist()
    bad[0][0] = entry
    with pytest.raises(InputError, match=rf"^{name} .*{cause}"):
        Problem(**GOOD | {name: bad})


@pytest.mark.parametrize("name", GOOD)
@pytest.mark.parametrize("bad", [np.ones((3, 2)), np.ones((2, 2, 2)), [[1, 2], [3]], np.ones(5)])
def test_a_wrong_shape_names_its_matrix(name, bad):
    with pytest.raises(InputError, match=rf"^{name} "):
        Problem(**GOOD | {name: bad})


def test_scalars_and_flat_vectors_take_the_shape_that_fits():
    problem = Problem(np.eye(2), [0, 1], np.eye(2), N=[1, 2], R=3)
    assert (problem.B.shape, problem.N.tolist(), problem.R.tolist()) == ((2, 1), [[1], [2]], [[3]])
    assert Problem(0, [1, 1], 2).B.shape == (1, 2)
    assert Problem.from_output(np.eye(2), np.eye(2), [1, 0], 0).D.tolist() == [[0, 0]]


def test_a_triangular_form_is_symmetrised_with_a_warning():
    with pytest.warns(UserWarning, match="Q is not symmetric"):
        problem = Problem(np.eye(2), [0, 1], [[1, 2], [0, 1]])
    assert problem.Q.tolist() == [[1, 1], [1, 1]]


def test_asymmetry_from_rounding_passes_in_silence():
    G = np.random.default_rng(0).standard_normal((30, 30))
    Q = G @ np.diag(np.arange(30.0)) @ G.T
    assert not np.array_equal(Q, Q.T)
    with warnings.catch_warnings(action="error"):
        problem = Problem(G, G, Q, R=Q)
    assert np.array_equal(problem.Q, problem.Q.T)


def test_unsigned_integers_are_cast_before_they_are_negated():
    problem = Problem(np.uint8([[0]]), sparse.csr_array(np.uint8([[1]])), 0, N=np.uint8([[1]]), R=1)
    assert problem.B.dtype == problem.N.dtype == float
    assert solve(problem).constraints[0] * 3**0.5 == pytest.approx([-1, 1, -1])


def test_the_problem_keeps_its_own_copy():
    A = np.eye(2)
    problem = Problem(A, [0, 1], A)
    A[0, 0] = 7
    assert problem.A[0, 0] == problem.Q[0, 0] == 1


def test_fractions_are_kept_for_the_exact_method():
    assert Problem(Fraction(1, 3), 1, 1).unrounded["A"][0, 0] == Fraction(1, 3)


@pytest.mark.parametrize("make", [control.ss, signal.StateSpace])
def test_state_space_objects(make):
    matrices = [[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [[0]]
    assert solve(Problem(make(*matrices))).codim == 5
    assert solve(Problem(make(*matrices), np.eye(2))).codim == 3
    with pytest.raises(InputError, match="discrete-time"):
        Problem(make(*matrices, dt=0.1))


@pytest.mark.parametrize("make", [control.tf, signal.TransferFunction])
def test_a_transfer_function_is_refused(make):
    with pytest.raises(InputError, match="state space"):
        Problem(make([1], [1, 1]))
