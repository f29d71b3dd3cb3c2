import shutil
import tarfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from singlq import Problem, angle, solve
from singlq.core.structure.methods import METHODS, STACKED_METHODS
from singlq.evaluate.kernel import Kernel
from singlq.evaluate.parts import Part
from singlq.families.builtin import BUILTIN_FAMILIES
from singlq.families.draws import Draws
from singlq.families.noise import NOISES
from singlq.store.dataset import open_dataset
from singlq.store.points import SOLVED
from singlq.study.load import load_study
from tests.oracles.problems import SHARED, needs_shared
from tests.support.in_process import build_dataset, cache_at, compute, dict_study, run_here

MOTOR = np.array([[0, 1, 0], [0, -1, 1], [0, -1, -2]]), [0, 0, 1]
DELTAS = [0, *np.logspace(-15, -1, 29)]


def uneven(n, rng):
    """Its number of controls and its units depend on the seed."""
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, rng.integers(1, 3)))
    units = 10.0 ** rng.integers(-3, 4, n)
    return Problem.from_output(A * units / units[:, None], B / units[:, None], units)


def own_noise(n, rng, delta):
    return Problem(np.eye(n, k=1) + delta * rng.random((n, n)), np.ones(n), np.eye(n), R=delta)


OWN = {
    "plant": {"problem": Problem(*MOTOR, np.diag([16, 0, 1])), "perturb": ["A", "B", "R"]},
    "sparse": {
        "problem": Problem.from_output(sparse.csr_array(MOTOR[0]), MOTOR[1], [4, 0, 0]),
        "relative": True,
    },
    "uneven": {"python": uneven},
    "own_noise": {"python": own_noise},
}


@pytest.fixture(scope="module")
def families(tmp_path_factory):
    sweep = {"family": list(OWN), "n": 3, "delta": 0}
    study = load_study(dict_study(tmp_path_factory.mktemp("own"), sweep, families=OWN))
    return BUILTIN_FAMILIES | study.sweeps["a"].families


def random_points(random, count):
    methods = random.choice(list(STACKED_METHODS), count).astype(object)
    tol = random.choice([1e-15, 1e-9, 1e-6, 1e-3], count)
    return methods, random.choice(DELTAS, count), tol, random.integers(0, 6, count)


def solved(family, noise, n, methods, delta, tol, seeds):
    """The values of some points, and the failures among them."""
    (drawn, draw), (names, method) = (np.unique(x, return_inverse=True) for x in (seeds, methods))
    kernel, values = Kernel(family, n), np.full((len(SOLVED), len(seeds)), np.nan)
    with np.errstate(all="ignore"):
        kernel.prepare(Draws(family, n, noise, drawn))
        failures = list(kernel.fill(Part(draw, method, delta, tol, tuple(names)), values))
    return values, failures


@pytest.mark.parametrize("name", [*BUILTIN_FAMILIES, *OWN])
@settings(max_examples=4)
@given(st.integers(0, 2**32), st.sampled_from([2, 5, 11, 26]), st.sampled_from(NOISES))
def test_a_point_has_the_same_bits_alone_in_any_stack_and_in_any_order(
    families, name, seed, n, noise
):
    random, n = np.random.default_rng(seed), 3 if name in ("plant", "sparse") else n
    points = random_points(random, 80)

    def measured(chosen):
        return solved(families[name], noise, n, *(axis[chosen] for axis in points))[0]

    whole, order = measured(slice(None)), random.permutation(80)
    assert not np.isnan(whole).any()
    for chosen in order, order[:20], *order[:5, None]:
        assert measured(chosen).tobytes() == whole[:, chosen].tobytes()


@pytest.mark.filterwarnings("ignore::singlq.UnreliableWarning")
@pytest.mark.parametrize("name", [*BUILTIN_FAMILIES, *OWN])
def test_a_point_is_what_solve_and_angle_give(families, name):
    points = random_points(np.random.default_rng(0), 25)
    values, _ = solved(families[name], "uniform", 3, *points)
    for (method, delta, tol, seed), point in zip(zip(*points, strict=True), values.T, strict=True):
        instance = families[name].instance(3, int(seed), "uniform")
        found, reference = METHODS[method](instance(delta), tol), solve(instance(0.0))
        assert point[0] == pytest.approx(angle(found, reference), rel=1e-6, abs=1e-11)
        assert point[1:5].tolist() == [found.steps, found.codim, reference.steps, reference.codim]
        assert point[5:].tolist() == [found.margin, reference.margin]


def test_a_member_that_overflows_or_raises_affects_no_other(tmp_path):
    def fussy(seed, delta):
        if (seed, delta) == (1, 1e-9):
            raise KeyError("this one")
        return Problem(MOTOR[0] + delta, MOTOR[1], np.eye(3))

    sweep = {"family": ["nilpotent", "fussy"], "method": ["staircase", "paper"], "n": 3, "seeds": 3}
    sections = {"families": {"fussy": {"python": fussy}}}
    hard = sweep | {"delta": [1e-9, 1e-3, 1e200, 1.7e308]}
    mixed, _ = run_here(dict_study(tmp_path / "a", hard, **sections))
    calm, _ = run_here(dict_study(tmp_path / "b", sweep | {"delta": 1e-3}, **sections))
    for name in "angle", "steps", "codim", "margin":
        assert mixed[name].sel(delta=[1e-3]).equals(calm[name])
    statuses = mixed.status.sel(family="fussy", delta=1e-9).values.reshape(2, 3)
    assert (statuses[:, [0, 2]] == "ok").all()
    assert all(status.startswith("failed: KeyError: 'this one'") for status in statuses[:, 1])
    overflowed = set(mixed.status.sel(family="nilpotent", delta=1.7e308).values.flat)
    assert "failed: InputError: Q contains inf; every entry must be finite" in overflowed
    assert ((mixed.status == "ok") == mixed.angle.notnull()).all()


def test_a_member_on_which_lapack_fails_is_found_by_halving(monkeypatch):
    def brittle(stack, tol):
        if (tol == 1e-3).any():
            raise np.linalg.LinAlgError("SVD did not converge")
        return STACKED_METHODS["staircase"](stack, tol)

    monkeypatch.setitem(STACKED_METHODS, "paper", brittle)
    _, delta, tol, seeds = random_points(np.random.default_rng(1), 30)
    common = BUILTIN_FAMILIES["rank_one_cost"], "uniform", 3
    values, failures = solved(*common, np.full(30, "paper", dtype=object), delta, tol, seeds)
    expected, _ = solved(*common, np.full(30, "staircase", dtype=object), delta, tol, seeds)
    np.testing.assert_array_equal(values, np.where(tol == 1e-3, np.nan, expected))
    assert sorted(int(place) for (place,), _ in failures) == np.flatnonzero(tol == 1e-3).tolist()


def test_points_get_one_blas_thread_and_the_process_keeps_its_own(tmp_path, monkeypatch):
    seen, solve_stack = [], STACKED_METHODS["staircase"]
    monkeypatch.setitem(
        STACKED_METHODS, "paper", lambda *each: seen.extend(threadpool_info()) or solve_stack(*each)
    )
    sweep = {"family": "nilpotent", "method": "paper", "n": 3, "delta": 1e-9, "seeds": 1}
    with threadpool_limits(2):  # as Snakemake would have it, or a user's own worker
        run_here(dict_study(tmp_path, sweep))
        assert {pool["num_threads"] for pool in threadpool_info()} == {2}
    assert {pool["num_threads"] for pool in seen} == {1}


@needs_shared
def test_the_released_datasets_come_out_again(tmp_path):
    folder = shutil.copytree(SHARED / "released" / "85a1ba9", tmp_path / "released")
    with tarfile.open(folder / "results.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    compared = 0
    for name, sweep in load_study(folder / "study.yaml").sweeps.items():
        compute(sweep, fresh := cache_at(tmp_path / "fresh"))
        old = open_dataset(tmp_path / "results" / "kept" / f"{name}.zarr")
        new, sure = build_dataset(sweep, fresh), old.margin.values >= 10
        for count in "steps", "codim", "exact_steps", "exact_codim":
            np.testing.assert_array_equal(new[count].values[sure], old[count].values[sure])
        angles = new.angle.values[sure], old.angle.values[sure]
        np.testing.assert_allclose(*angles, rtol=1e-7, atol=1e-12)
        compared += sure.sum()
    assert compared > 300
