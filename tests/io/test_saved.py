"""One motor, in the files that people saved it in."""

import numpy as np
import pytest

from singlq import InputError, load, solve
from tests.io.files import assert_has, quietly
from tests.oracles.problems import SHARED, needs_shared

pytestmark = needs_shared

SAVED = SHARED / "saved"
A, B = np.array([[0, 1, 0], [0, -1, 1], [0, -1, -2]]), np.array([[0], [0], [1]])
MOTOR = {"A": A, "B": B, "Q": np.diag([16, 0, 1])}
ANGLE = {"A": A, "B": B, "C": [[4, 0, 0]]}
CLEAN = "clean.yaml workbook.xlsx script.m matlab_quoted.yaml matlab_bare.yaml diagonal_Q.yaml"
CLEAN += " nested.yaml npy octave_text.mat pandas_header"
READ = dict.fromkeys(CLEAN.split(), MOTOR) | {
    "octave_sparse": MOTOR | {"A": [[0, 1, 0], [0, 0, 1], [0, -1, 0]]},
    "invertible_E.yaml": MOTOR | {"A": A / [[1], [2], [1]]},
    "two_structs.mat": MOTOR | {"R": 1},
    "generalised_plant.mat": ANGLE | {"C": [[4, 0, 0], [0, 0, 1]]},
}
DOUBTED = {
    "workspace_b.mat": (MOTOR, r": b \("),
    "workspace_r.mat": (MOTOR, r": r \("),
    "workspace_E.mat": (MOTOR, r": E \("),
    "workspace_d.mat": (ANGLE, r": d \("),
    "cross_weight_S.mat": (MOTOR, "N=S"),
    "plant_with_C1_D12.mat": (ANGLE, "C1 .* with D12 as D, in the place of the file's C"),
    "mass_matrix.yaml": (MOTOR, "E=M"),
    "mass_matrix.mat": (MOTOR, "E=M"),
    "pandas_header_in_C": (ANGLE, "header"),
    "pandas_index_in_B": (MOTOR, "index"),
    "symbol_in_C": (ANGLE | {"C": [[0, 0, 1]]}, "'k 0'"),
}


@pytest.mark.parametrize("name", READ)
def test_read(name):
    assert_has(quietly(SAVED / name), **READ[name])


@pytest.mark.filterwarnings("ignore:.*could be B")
@pytest.mark.parametrize("name", DOUBTED)
def test_read_with_a_warning(name):
    matrices, message = DOUBTED[name]
    with pytest.warns(UserWarning, match=message):
        assert_has(load(SAVED / name), **matrices)


def test_the_rest():
    assert solve(quietly(SAVED / "transfer_function.yaml")).steps == 7
    with pytest.warns(UserWarning, match=r"T = 0\.1 may be a sample time"):
        load(SAVED / "sample_time_T.mat")
    with pytest.raises(InputError, match="--cost"):
        load(SAVED / "two_structs_with_C.mat")
    with pytest.raises(InputError, match=r"Octave's binary format.*-v7"):
        load(SAVED / "octave_binary.mat")
