"""A small plant of three states, and ways to save it and to read it back."""

import warnings

import numpy as np
import scipy.io

from singlq import load
from singlq.core.linalg.matrices import dense

A = np.array([[0, 1.5, 0], [-2, -0.25, 1], [0, 3, -4]])
B = np.array([[0], [0], [2.0]])
Q = np.diag([9.0, 0, 1])
C = np.array([[3.0, 0, 0]])
PLANT = {"A": A, "B": B, "Q": Q}


def mat(folder, **variables):
    scipy.io.savemat(folder / "p.mat", variables)
    return folder / "p.mat"


def text(folder, name, content):
    (folder / name).write_text(content, encoding="utf-8")
    return folder / name


def quietly(path, cost=None, **names):
    with warnings.catch_warnings(action="error"):
        return load(path, cost, names)


def assert_has(problem, **matrices):
    """The problem is made of these matrices, and of zeros for the others."""
    assert set(matrices) <= set(problem.matrices)
    for name, found in problem.matrices.items():
        np.testing.assert_array_equal(dense(found), matrices.get(name, 0), err_msg=name)
        assert name not in matrices or found.shape == np.atleast_2d(matrices[name]).shape
