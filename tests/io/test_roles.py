"""Which variable plays which role, and that no doubt about it goes unsaid."""

import re

import numpy as np
import pytest

from singlq import InputError, load, solve
from singlq.io.load import read_problem
from tests.io.files import PLANT, A, B, C, Q, assert_has, mat, quietly, text

OUTPUT = {"A": A, "B": B, "C": C}
MASS = np.diag([1, 2.0, 4])
YAML = "".join(f"{name}: {matrix.tolist()}\n" for name, matrix in PLANT.items())


@pytest.mark.parametrize(
    ("plant", "more", "word"),
    [
        *((PLANT, {name: 0.3}, name) for name in "bcenqr"),
        *((PLANT, {name: 2e11}, name) for name in "CDEN"),
        (OUTPUT, {"d": 0.3}, "d"),
        (OUTPUT, {"q": 0.3}, "q"),
        (PLANT, {"r": np.ones((1, 50))}, "r"),
        (PLANT, {"E": np.array([[1j], [-1j], [2]])}, "E"),
        (PLANT, {"S": np.ones((3, 1))}, "S"),
        (PLANT, {"inertia": MASS}, "inertia"),
        (PLANT, {"Ru": 0.1}, "Ru"),
        (PLANT, {"Q2": np.ones((3, 3))}, "Q2"),
        (PLANT, {"motor": {"R": 2.0, "L": 0.5}}, "motor.R"),
        (PLANT, {"old": {"A": 2 * A, "B": B}}, "old.A"),
        (OUTPUT, {"C1": np.eye(3), "D12": B}, "C=C1,D=D12"),
        *((PLANT, {name: 0.1}, name) for name in ("T", "h", "T_s", "Tsample", "period")),
        (PLANT, {"settings": {"dt": 0.1}}, "settings.dt"),
    ],
)
def test_what_is_left_out_of_a_workspace_is_named_and_can_be_settled(tmp_path, plant, more, word):
    path = mat(tmp_path, **plant, **more)
    with pytest.warns(UserWarning) as caught:
        assert_has(load(path), **plant)
    messages = [str(warning.message).removeprefix(f"{path}: ") for warning in caught]
    assert any(re.search(rf"\b{word}\b", message) for message in messages)
    # The last option that each message shows keeps the problem as it is.
    settled = dict(re.findall(r"(\w+)=([\w.]+)", message)[-1] for message in messages)
    assert_has(quietly(path, **settled), **plant)


def test_what_cannot_matter_is_only_listed(tmp_path):
    path = mat(tmp_path, **PLANT, n=3, m=1, k=2.5, x0=B, t=np.arange(9), note="x", Ts=0, N=[])
    assert_has(quietly(path), **PLANT)
    assert read_problem(path).account[1:] == (
        "  Read: A (3 × 3), B (3 × 1), Q (3 × 3).",
        "  Taken as zero: N, R.",
        "  Left out: n (a scalar), m (a scalar), k (a scalar), x0 (3 × 1), t (1 × 9), note, "
        "Ts (a scalar), N (0 × 0).",
    )


def test_text_is_no_matrix_and_empty_text_is_none(tmp_path):
    assert_has(quietly(mat(tmp_path, **PLANT, R="")), **PLANT)
    with pytest.raises(InputError, match=r"R cannot be read: it must hold numbers.*R=none"):
        load(mat(tmp_path, **PLANT, R="high"))


def test_names_give_roles(tmp_path):
    path = mat(tmp_path, F=A, G=B, W=Q, S=B, r=0.5, M=MASS, dt=0.01)
    names = {"A": "F", "B": "G", "q": "W", "N": "S", "R": "r", "E": "M", "Ts": None}
    scale = np.diag(MASS)[:, None]
    assert_has(quietly(path, **names), A=A / scale, B=B / scale, Q=Q, N=B, R=0.5)
    assert "A from F (3 × 3)" in read_problem(path, None, names).account[1]
    with pytest.raises(InputError, match=r"A is missing; .* --names A=F"):
        load(path)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"K": "Q"}, "'K' is not a role"),
        ({"R": "rho"}, "there is no rho; the file has A"),
        ({"B": "C"}, r"B must be 3 × m .* B is the file's C"),
        ({"Q": "Q", "C": "C"}, "C has no part"),
        ({"B": None}, "B is missing"),
        ({"Ts": "T"}, "discrete-time"),
        ("N=S", "must map roles to names"),
    ],
)
def test_bad_names(tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        load(mat(tmp_path, **PLANT, C=C, T=0.1), names=names)


def test_lower_case_still_counts_where_it_is_meant(tmp_path):
    assert_has(quietly(mat(tmp_path, a=A, b=B, q=Q, r=2)), **PLANT, R=2)
    assert_has(quietly(mat(tmp_path, A=A, b=B, c=C)), **OUTPUT)
    assert_has(quietly(mat(tmp_path, A=1, b=2, q=3)), A=1, B=2, Q=3)
    with pytest.warns(UserWarning, match="r .* is taken as R"):
        assert_has(load(text(tmp_path, "p.yaml", f"{YAML}r: 2")), **PLANT, R=2)


def test_structs_and_sections(tmp_path):
    plant, weights = {"A": A, "B": B}, {"Q": Q, "R": 2}
    assert_has(quietly(mat(tmp_path, sys=plant, w=weights)), **PLANT, R=2)
    assert_has(quietly(mat(tmp_path, all={"rig": plant, "lq": {"w": weights}})), **PLANT, R=2)
    assert_has(quietly(mat(tmp_path, sys=plant, sensor={"C": C, "D": 1})), **OUTPUT, D=1)
    both = mat(tmp_path, sys=OUTPUT, w=weights)
    with pytest.raises(InputError, match=r"both sys\.C and w\.Q, w\.R.*--cost"):
        load(both)
    assert_has(quietly(both, "output"), **OUTPUT)
    assert_has(quietly(both, Q="w.Q"), **PLANT, R=2)
    two = mat(tmp_path, one=PLANT | {"A": 2 * A}, two=PLANT)
    with pytest.raises(InputError, match=r"--names A=one\.A"):
        load(two)
    assert_has(quietly(two, A="two.A"), **PLANT)
    with pytest.raises(InputError, match=r"both slow\.Q and fast\.Q"):
        load(mat(tmp_path, **plant, slow=weights, fast=weights))


def test_a_generalised_plant_gives_its_control_problem(tmp_path):
    C1, D12 = np.vstack([C, 0 * C]), [[0], [1.0]]
    others = {"B1": np.eye(3), "C2": C, "D11": np.zeros((2, 3)), "D21": C, "D22": 0}
    path = mat(tmp_path, A=A, B2=B, C1=C1, D12=D12, **others)
    assert_has(quietly(path), A=A, B=B, C=C1, D=D12)
    assert_has(quietly(mat(tmp_path, **OUTPUT, C1=C1, D12=D12), C="C1"), A=A, B=B, C=C1, D=D12)
    with pytest.raises(InputError, match=r"B is missing.*--names B=B1"):
        load(mat(tmp_path, A=A, B1=B, B2=B, Q=Q))  # two columns of B, for all that is known


@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
def test_a_diagonal_weight_may_be_a_vector(tmp_path, shape):
    two = np.hstack([B, B + 1])
    np.savez(
        tmp_path / "p.npz", A=A, B=two, Q=np.diag(Q).reshape(shape), R=np.reshape([1, 0], shape)
    )
    assert_has(quietly(tmp_path / "p.npz"), A=A, B=two, Q=Q, R=np.diag([1, 0]))


def test_a_transfer_function(tmp_path):
    problem = quietly(text(tmp_path, "p.yaml", "num: [0, 0, 4, 2]\nden: [2 6 6 0]"))
    assert_has(problem, A=[[-3, -3, 0], [1, 0, 0], [0, 1, 0]], B=[[1], [0], [0]], C=[[0, 2, 1]])
    assert solve(problem).steps == 5
    script = text(tmp_path, "p.m", "a = 3; b = 2; G = tf([2*b b], 2*[1 a a 0]);")
    assert_has(quietly(script), **problem.matrices)
    with pytest.warns(UserWarning, match="R .* cost of a transfer function"):
        load(mat(tmp_path, num=1, den=[1, 2], R=1))
    for more, message in ({"Ts": 0.1}, "discrete-time"), ({"num": [1, 2, 3]}, "higher degree"):
        with pytest.raises(InputError, match=message):
            load(mat(tmp_path, **{"num": 1, "den": [1, 2]} | more))
