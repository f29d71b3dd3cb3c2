import json

import numpy as np
import pytest
from scipy import sparse

from singlq import InputError, Problem
from singlq.families.perturbation import Perturbation
from singlq.families.plant import FileFamily
from singlq.study.load import load_study
from tests.support.commands import edit
from tests.support.studies import do_stages, numbers_of, results_of, write_study

PLANT = {"A": [[0, 1], [0, 0]], "B": [0, 1], "Q": [[1, 0], [0, 1]]}
MODULE = """\
import numpy as np
import singlq

def shift(n):
    return np.eye(n, k=1)

def chain(n):
    return singlq.Problem.from_output(shift(n), np.eye(n)[-1], np.eye(n)[0])

def unrelated():
    return 1
"""
FAMILIES = {"plant": {"file": "plant.json", "relative": True}, "chain": {"python": "own.py:chain"}}
SWEEP = {"family": ["plant", "chain"], "n": 2, "delta": [0, 1e-10], "seeds": 2}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "plant.json").write_text(json.dumps(PLANT))
    (tmp_path / "own.py").write_text(MODULE)
    return write_study(tmp_path, SWEEP, families=FAMILIES)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_relative_noise_keeps_zeros_and_absolute_noise_fills_them(kind):
    problem = Problem(kind(PLANT["A"]), PLANT["B"], kind(PLANT["Q"]))
    for relative, entries in (True, 1), (False, 4):
        instance = FileFamily(problem, Perturbation(("A", "Q"), relative)).instance(
            2, 0, "gaussian"
        )
        small, large = (sparse.csr_array(instance(delta).A - problem.A) for delta in (0.25, 0.5))
        assert small.nnz == entries
        np.testing.assert_allclose(large.toarray(), 2 * small.toarray())
        np.testing.assert_array_equal(instance(0.5).B, problem.B)


def test_both_reach_a_worker_elsewhere_and_an_edit_recomputes_just_its_points(study, scheduler):
    assert do_stages(study, scheduler).tally.computed == 8
    found = numbers_of(study)
    assert found.exact_steps.mean(found.angle.dims[1:]).values.tolist() == [3, 5]
    assert (found.steps == found.exact_steps).all()
    angle = found.angle.sel(family="plant")  # the chain has M∞ = {0}, which cannot turn
    assert angle.sel(delta=0).max() < 1e-15 < angle.sel(delta=1e-10).min()

    for file, old, new, recomputed in (
        ("own.py", "return 1", "return 2  # and a comment", 0),
        ("own.py", "k=1)", "k=1) * 2", 4),
        ("plant.json", "[0, 1], ", "[0,   1.0], ", 0),
        ("plant.json", '"B": [0, 1]', '"B": [0, 2]', 4),
    ):
        edit(study.parent / file, old, new)
        assert do_stages(study, scheduler).tally.computed == recomputed


def test_a_study_warns_of_an_unreliable_reference(study, scheduler):
    doubtful = {"A": [[0, 1], [0, 0]], "B": [[1, 1], [1, 1 + 2e-13]], "Q": [[1, 0], [0, 1]]}
    (study.parent / "plant.json").write_text(json.dumps(doubtful))
    do_stages(study, scheduler, last="report")
    assert "structure of plant is unreliable" in (results_of(study) / "report.html").read_text()


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ({"file": "absent.mat"}, "absent.mat: no such file"),
        ({"file": "plant.json", "perturb": "C"}, "perturb: unknown name 'C'"),
        ({"python": "own.py"}, "FILE.py:FUNCTION"),
        ({"python": "absent.py:chain"}, "absent.py: no such file"),
        ({"python": "own.py:chian"}, "no function 'chian'"),
        ({"python": "plant.json:f", "file": "plant.json"}, "either"),
        ({"python": "s.yaml:f"}, "s.yaml raised"),
    ],
)
def test_a_bad_family(study, family, message):
    with pytest.raises(InputError, match=rf"s\.yaml: families\.plant: .*{message}"):
        load_study(write_study(study.parent, SWEEP, families=FAMILIES | {"plant": family}))
