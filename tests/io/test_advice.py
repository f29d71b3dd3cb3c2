"""What a message suggests leads to the problem that the user has."""

import re
import struct

import numpy as np
import pytest

from singlq import InputError, load
from singlq.io.load import read_problem
from tests.io.files import PLANT, A, B, C, Q, assert_has, mat, quietly, text

K = np.array([[1, 2, 0.5]])


def advised(path, cost=None):
    """The refusal, and the names that it suggests."""
    with pytest.raises(InputError) as caught:
        load(path, cost)
    flags = re.findall(r"--names (\S+)", message := str(caught.value))
    return message, dict(pair.split("=") for flag in flags for pair in flag.split(","))


@pytest.mark.parametrize(("R", "words"), [(2, "by the identity"), (np.eye(3), "must be 2 × 2")])
def test_an_r_of_the_wrong_size_is_not_to_be_dropped(tmp_path, R, words):
    message, names = advised(mat(tmp_path, A=A, B=np.hstack([B, C.T]), Q=Q, R=R))
    assert words in message and not names


@pytest.mark.parametrize("loop", [{"Ac": A - B @ K, "gain": K}, {"A_cl": A - B @ K}])
def test_a_closed_loop_is_not_suggested_as_the_plant(tmp_path, loop):
    assert advised(mat(tmp_path, **loop, F=A, B=B, Q=Q))[1] == {"A": "F"}
    assert_has(quietly(mat(tmp_path, **loop, **PLANT)), **PLANT)


def test_a_closed_loop_that_is_the_only_a_gets_a_warning(tmp_path):
    script = "F = [0 1; 2 0]; G = [0; 1]; Q = eye(2); K = [5 3]; sys = ss(F - G*K, G, K, 0);"
    with pytest.warns(UserWarning, match=r"sys\.A .* a closed loop.* --names A=F"):
        load(text(tmp_path, "p.m", script), "weights")


@pytest.mark.parametrize(("more", "cost"), [({}, None), ({"C": C}, None), ({"C": C}, "weights")])
@pytest.mark.parametrize(("F", "G"), [("Ai", "Bi"), ("F", "G")])
def test_an_augmented_plant_that_fits_q_is_named(tmp_path, more, cost, F, G):
    large = {"A": np.block([[A, 0 * B], [-C, 0]]), "B": np.vstack([B, 0]), "Q": np.eye(4)}
    others = {"S": np.ones((4, 4)), "Acl": large["A"] - 1, F: large["A"], G: large["B"]}
    path = mat(tmp_path, A=A, B=B, Q=large["Q"], **others, **more)
    assert_has(quietly(path, E=None, **advised(path, cost)[1]), **large)


def with_objects(path, *names):
    """Add variables of the class mxOPAQUE, as which MATLAB saves an ss object."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    size = element(5, struct.pack("<ii", 1, 1))
    handle = flags(13) + size + element(1, b"") + element(6, bytes(4))
    with path.open("ab") as stream:
        for name in names:
            words = b"".join(element(1, word.encode()) for word in (name, "MCOS", "ss"))
            stream.write(element(14, flags(17) + words + element(14, handle)))
    return path


def test_objects_and_the_plain_matrices_beside_them_are_named(tmp_path):
    path = with_objects(mat(tmp_path, **PLANT), "rig", "filter")
    assert read_problem(path).account[-1] == "  Left out: rig, filter."
    message, names = advised(with_objects(mat(tmp_path, F=A, B=B, Q=Q), "rig"))
    assert re.search(r"ssdata\(rig\).* F \(3 × 3\), B \(3 × 1\), Q \(3 × 3\)", message)
    assert_has(quietly(path, **names), **PLANT)
