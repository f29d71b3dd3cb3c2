import warnings
from fractions import Fraction

import control
import numpy as np
import pytest
import sympy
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


def response(problem, s):
    return problem.C @ np.linalg.solve(s * np.eye(problem.n) - problem.A, problem.B) + problem.D


@pytest.mark.parametrize("make", [control.tf, signal.TransferFunction])
@pytest.mark.parametrize(
    ("num", "den", "steps"), [([1], [1, 3, 3, 0], 7), ([3, 1], [7, 2, 0.1], 3), ([2, 1], [3, 5], 1)]
)
def test_a_transfer_function_has_its_output_as_the_cost(make, num, den, steps):
    problem = Problem(make(num, den))
    assert response(problem, 2j) == pytest.approx(np.polyval(num, 2j) / np.polyval(den, 2j))
    assert solve(problem).steps == solve(problem, "exact").steps == steps
    with pytest.raises(InputError, match="no states to weight"):
        Problem(make(num, den), np.eye(problem.n))
    with pytest.raises(InputError, match="discrete-time"):
        Problem(make(num, den, dt=0.1))


def test_other_forms_of_transfer_function():
    tiny = Problem(signal.ZerosPolesGain([-3], [-1 + 1j, -1 - 1j], 1e-20))
    assert response(tiny, 1) == pytest.approx(4e-20 / 5, rel=1e-12, abs=0)
    assert Problem(signal.ZerosPolesGain([], [-1, -2], 2)).C.tolist() == [[0, 2]]
    two_outputs = Problem.from_output(signal.TransferFunction([[1, 0], [1, 2]], [1, 1, 1]))
    assert response(two_outputs, 1).ravel() == pytest.approx([1 / 3, 1])
    square = control.tf([[[1], [2]], [[1, 0], [3]]], [[[1, 1], [1, 2]], [[1, 3, 2], [1, 1]]])
    assert response(Problem(square), 1j) == pytest.approx(square(1j))
    with pytest.raises(InputError, match="higher degree"):
        Problem(control.tf([1, 0, 0], [1, 1]))
    with pytest.raises(InputError, match="has no state-space matrices"):
        Problem(control.frd([1, 2], [1, 2]))


def test_sympy_numbers():
    A = sympy.Matrix([[sympy.Rational(1, 3), sympy.sqrt(2)], [0, sympy.Float(0.5)]])
    problem = Problem(A, [0, sympy.pi], sympy.eye(2), R=sympy.Integer(0))
    assert problem.A.tolist() == [[1 / 3, 2**0.5], [0, 0.5]]
    assert problem.unrounded["A"][0, 0] == Fraction(1, 3)
    assert solve(problem, "exact").codim == 3
    for entry in sympy.Symbol("k", real=True), sympy.I:
        with pytest.raises(InputError, match=f"A has the entry {entry}"):
            Problem([[entry]], 1, 1)


def test_the_call_of_lqr_is_shown_the_right_one():
    with pytest.raises(InputError, match=r"Problem\(A, B, Q, R=R\)"):
        Problem(1, 1, 1, 1)
    with pytest.raises(InputError, match=r"Problem\(A, B, Q, R=R, N=N\)"):
        Problem(1, 1, 1, 1, 0)
    with pytest.raises(InputError, match=r"Problem\(system, Q, R=R\)"):
        Problem(control.ss(1, 1, 1, 0), 1, 1)
