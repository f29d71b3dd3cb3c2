"""The names under which released code stored its points, and the random numbers that it drew.

A change to any of these would orphan every cache, or mix two ensembles in one dataset.
"""

import numpy as np
import pytest

from singlq.store.shelves import shelves_of
from singlq.study.layer import layers_of
from singlq.study.load import load_study
from tests.study.record import ANSWERS
from tests.support.in_process import as_recorded, dict_study

SHELVES = {
    "file_079e5bc792def785-gaussian",
    "file_079e5bc792def785-uniform",
    "file_079e5bc792def785-uniform-cost_excess",
    "file_079e5bc792def785-uniform-python_ba95477d660045b6",
    "file_079e5bc792def785-uniform-slowest_pole",
    "file_1bae8fbdf5494284-gaussian",
    "file_1bae8fbdf5494284-spectral",
    "file_1bae8fbdf5494284-uniform",
    "file_1bae8fbdf5494284-uniform-cost_excess",
    "file_1bae8fbdf5494284-uniform-python_ba95477d660045b6",
    "file_1bae8fbdf5494284-uniform-slowest_pole",
    "file_bece3ae589106df2-uniform",
    "file_bece3ae589106df2-uniform-slowest_pole",
    "nilpotent-uniform",
    "python_1ef5cb36f8830dd6-gaussian",
    "python_4d0aea1f81dca9b0-gaussian",
    "python_4e60402b04b75f74-gaussian",
    "rank_one_cost-uniform",
    "rank_one_generic-spectral",
    "rank_one_generic-uniform",
    "scalar_drift-uniform",
}
# A weighted sum of the entries of the problem at n = 3, δ = 0.5 and the seed 5.
DRAWS = {
    ("rank_one_cost", "uniform"): -1.3168190421321,
    ("rank_one_cost", "gaussian"): -1.7928985875604,
    ("rank_one_generic", "spectral"): 1.0110131493604,
    ("scalar_drift", "uniform"): -1.9877022026113,
    ("nilpotent", "gaussian"): -4.7542510572324,
    ("weighted", "gaussian"): 4.1248947886951,
    ("measured", "uniform"): 3.6536127743695,
    ("chain", "gaussian"): 1.8244460965999,
    ("drifting", "spectral"): -1.2916183099554,
}


@pytest.fixture(scope="module")
def sweeps():
    return load_study(ANSWERS / "study.yaml").sweeps


def shelf_names(sweeps):
    with as_recorded():
        served = [
            shelves_of(layer, label, method)
            for sweep in sweeps.values()
            for layer in layers_of(sweep)
            for label in sweep.families
            for method in layer.methods
        ]
    return {shelves[0].name.partition("/")[2] for shelves in served}


def draw(sweeps, label, noise):
    (family,) = {id(f): f for s in sweeps.values() if (f := s.families.get(label))}.values()
    n = family.problem.n if family.problem else 3
    problem = family.instance(n, 5, noise)(0.5)
    entries = np.concatenate([np.ravel(matrix) for matrix in problem.matrices.values()])
    return float(entries @ np.cos(np.arange(len(entries))))


def test_the_keys_are_those_of_the_releases(sweeps):
    assert shelf_names(sweeps) == SHELVES


@pytest.mark.parametrize(("label", "noise"), DRAWS)
def test_the_draws_are_those_of_the_releases(sweeps, label, noise):
    assert draw(sweeps, label, noise) == pytest.approx(DRAWS[label, noise], rel=1e-12)


def test_cases_have_the_codes_of_the_releases(tmp_path):
    sweep = {"family": "f", "parameters": {"mass": [1, 2.5], "spring": "soft", "damped": True}}
    families = {"f": {"python": lambda mass, spring, damped: None}}
    (loaded,) = load_study(dict_study(tmp_path, sweep, families=families)).sweeps.values()
    assert [[int(code.real), int(code.imag)] for code in loaded.case_codes] == [
        [147024047021354, 67576743709503],
        [53198155768040, 38240088658599],
    ]
