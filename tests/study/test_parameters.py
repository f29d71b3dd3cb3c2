"""Parameters and measures, against closed forms."""

import json
import re

import numpy as np
import pytest
from scipy import linalg

import singlq
from singlq import InputError, Problem
from singlq.pipeline.sweeps import settings_of
from singlq.store import upkeep
from singlq.study.load import load_study
from tests.support.in_process import cache_at, dict_study, run_here

MOTOR = {"A": [[0, 1, 0], [0, -1, 1], [0, -1, -2]], "B": [0, 0, 1]}
BOTH = ["slowest_pole", "cost_excess"]


def lag(pole, weight, sign=1):
    return Problem(sign * pole, 1, 1, R={"cheap": 0.25, "dear": 4.0}.get(weight, 1.0))


def price(problem):
    """The least cost from x = 1"""
    return singlq.least_cost(problem)[0, 0]


def entry(problem, nominal):
    return problem.A[0, 0] - nominal.A[0, 0]


def lag_study(folder, parameters, measures=(), **sweep):
    return dict_study(
        folder,
        {"family": "lag", "parameters": parameters, "measures": [f.__name__ for f in measures]}
        | sweep,
        families={"lag": {"python": lag}},
        measures={function.__name__: {"python": function} for function in measures},
    )


def test_parameters_are_dimensions_and_growing_one_computes_only_the_new_points(tmp_path):
    small = lag_study(tmp_path, {"pole": [2, -0.3], "weight": ["dear"]}, [price])
    grown = {"weight": ("dear", "cheap"), "pole": [2, 3 * -0.1, np.float64(1.5)]}
    ledgers = [run_here(small)[1]]
    upkeep.compact(cache_at(tmp_path / "results" / "cache"))
    found, ledger = run_here(lag_study(tmp_path, grown, [price]))
    assert [(each.computed, each.measured) for each in (*ledgers, ledger)] == [(2, 2), (4, 4)]
    assert found.price.dims == ("family", "method", "weight", "pole", "n", "delta", "tol", "seed")
    assert found.price.description == "The least cost from x = 1"
    a, r = np.array([-0.3, 1.5, 2]), np.array([[4], [0.25]])
    np.testing.assert_allclose(found.price.squeeze(), r * (a + np.sqrt(a**2 + 1 / r)), rtol=1e-12)


def test_noise_is_the_same_along_parameters_and_a_new_measure_solves_nothing(tmp_path):
    parameters = {"pole": [0.0, 1.0], "weight": [True, False]}
    run_here(lag_study(tmp_path, parameters, delta=0.5, tol=[1e-8, 1e-6], seeds=3))
    found, ledger = run_here(
        lag_study(tmp_path, parameters, [entry], delta=0.5, tol=[1e-8, 1e-6], seeds=3)
    )
    assert (ledger.computed, ledger.measured) == (0, 12)  # one value serves both tols
    noise = found.entry.values.reshape(-1, 3)
    np.testing.assert_allclose(noise, np.broadcast_to(noise[0], noise.shape), rtol=1e-12)
    assert len(set(noise[0])) == 3
    assert found.weight.dtype == bool


def test_a_measure_is_told_the_point_and_its_structure(tmp_path):
    def told(structure, method, tol, family, n, delta, seed, **parameters):
        assert (family, n, delta, seed, parameters) == ("lag", 1, 0, 0, {"pole": 1, "weight": "x"})
        return structure.steps + tol + (method == "paper")

    sweep = {"method": ["Paper", "STAIRCASE"], "tol": [0.125, 0.25], "noise": "Gaussian"}
    sweep["seeds"] = 1
    found, _ = run_here(lag_study(tmp_path, {"pole": 1, "weight": "x"}, [told], **sweep))
    assert found.told.squeeze().values.tolist() == [[2.125, 2.25], [1.125, 1.25]]


def test_a_measure_that_fails_gives_a_reason_and_spoils_nothing_else(tmp_path):
    def moody(problem, nominal, pole):
        problem.A[...] = nominal.A[...] = np.nan
        return [1 / (pole - 1), 1j, [1, 2], None, np.array([[7]]), True][pole - 1]

    study = lag_study(tmp_path, {"pole": range(1, 7), "weight": "x"}, [moody, price])
    found, ledger = run_here(study)
    np.testing.assert_array_equal(found.moody.squeeze(), [np.nan] * 4 + [7, 1])
    reasons = "ZeroDivisionError.*test_parameters.py, line", "complex", "2 values", "NoneType", "ok"
    for index, reason in enumerate(reasons):
        assert re.search(reason, found.moody_status.values.ravel()[index])
    assert (found.status == "ok").all() and (found.price_status == "ok").all()
    assert (ledger.failed, len(ledger.measure_failures)) == (0, 4)


def test_a_measure_keeps_the_doubts_of_what_it_calls(tmp_path):
    def codim_of(pole):
        B = [[1, 1], [1, 1 + pole]]
        return singlq.solve(Problem([[0, 1], [0, 0]], B, np.eye(2))).codim

    found, _ = run_here(lag_study(tmp_path, {"pole": [2e-13, 1], "weight": "x"}, [codim_of]))
    doubtful, sound = found.codim_of_status.values.ravel()
    assert doubtful.startswith("unreliable: ") and sound == "ok"
    assert found.codim_of.notnull().all()


@pytest.mark.parametrize(
    "plant",
    [
        Problem(**MOTOR, Q=np.diag([16, 0, 1])),
        Problem(**MOTOR, Q=np.diag([16, 1, 1]), N=[0, 0, 0.1], R=2),
        Problem.from_output(**MOTOR, C=[[4, 0, 0], [0, 0, 1]], D=[0, 0.5]),
    ],
)
def test_the_built_in_measures_agree_with_scipy_point_by_point(tmp_path, plant):
    K, _, _ = singlq.lqr(plant)

    def cost(problem):
        weight = problem.Q - problem.N @ K - K.T @ problem.N.T + K.T @ problem.R @ K
        return linalg.solve_continuous_lyapunov((problem.A - problem.B @ K).T, -weight).trace()

    def pole(problem):
        return linalg.eigvals(problem.A - problem.B @ K).real.max()

    def excess(problem, nominal):
        return cost(problem) / cost(nominal) - 1 if pole(problem) < 0 else np.inf

    sweep = {"family": "motor", "delta": [0, 1e-3, 1], "noise": "gaussian", "seeds": 20}
    study = dict_study(
        tmp_path,
        sweep | {"measures": [*BOTH, "pole", "excess"]},
        families={"motor": {"problem": plant, "perturb": list(plant.matrices)}},
        measures={"pole": {"python": pole}, "excess": {"python": excess}},
    )
    found, _ = run_here(study)
    np.testing.assert_allclose(found.slowest_pole, found.pole, rtol=1e-10)
    np.testing.assert_allclose(found.cost_excess, found.excess, rtol=1e-7)
    assert 0 < np.isinf(found.cost_excess).sum() < 20
    assert (found.cost_excess_status == "ok").all()
    facts = found.attrs["families"]["motor"]
    assert (facts["n"], facts["m"], facts["controller"]["gain"]) == (3, 1, K.tolist())

    study["output"], study["sweeps"]["a"]["seeds"] = tmp_path / "alone", [13]
    alone, _ = run_here(study)
    np.testing.assert_array_equal(alone.cost_excess, found.cost_excess.sel(seed=[13]))


def test_the_built_in_measures_say_why_they_have_no_value(tmp_path):
    def plant(gain, weight):
        return Problem(1 - 2 * gain, gain, weight, R=1)

    sweep = {"family": "own", "parameters": {"gain": [0, 1], "weight": [0, 3]}, "measures": BOTH}
    found, _ = run_here(dict_study(tmp_path, sweep, families={"own": {"python": plant}}))
    found = found.squeeze()
    np.testing.assert_allclose(found.slowest_pole, [[np.nan, np.nan], [-1, -2]])
    np.testing.assert_array_equal(found.cost_excess, [[np.nan, np.nan], [np.nan, 0]])
    assert "stabilisable" in found.slowest_pole_status[0, 1].item()
    assert "costs nothing" in found.cost_excess_status[1, 0].item()


def test_hostile_text_stays_text_in_the_dataset_and_out_of_paths(tmp_path):
    texts = ["<script>alert(1)</script>", "../../up", "a\\b", "$x$ {y}", "nan", "1", "Überhitzer"]
    stored, _ = run_here(lag_study(tmp_path, {"pole": 1, "weight": texts}, [price]))
    assert stored.weight.values.tolist() == texts
    assert stored.price.sel(solver="staircase", weight="../../up") == pytest.approx(1 + 2**0.5)
    assert not [path for path in tmp_path.rglob("*") if path.name in ("up", "script>")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weight": ["=1+1"]}, "parameters.weight: .* formula"),
        ({"weight": [" @SUM(A1)"]}, "formula"),
        ({"weight": ["a\nb"]}, "printable"),
        ({"weight": [1, "a"]}, "all numbers, all text"),
        ({"weight": [1, True]}, "all numbers, all text"),
        ({"weight": [1, 1.0]}, "listed twice"),
        ({"weight": [float("nan")]}, "finite number"),
        ({"weight": [[1, 2]]}, "is not text"),
        ({"weight": []}, "from 1 to"),
        ({"weight": range(10**12)}, "past the limit"),
        ({"wieght": 1}, "lag takes no 'wieght'; did you mean 'weight'"),
        ({"delta": 1}, "singlq uses the name 'delta'"),
        ({"slope": 1}, "singlq uses the name 'slope'"),
        ({"Angle": 1}, "differ only in letter case"),
        ({"<b>": 1}, "is not allowed"),
    ],
)
def test_a_bad_parameter_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=f"the study: .*{message}"):
        load_study(lag_study(tmp_path, {"pole": 1, "weight": 1} | change))


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"parameters": {"pole": 1}}, "the family lag needs the argument 'weight'"),
        ({"family": "nilpotent"}, "nilpotent is no function"),
        ({"family": "nilpotent", "parameters": {}, "n": 2}, "the key 'delta' is missing"),
        ({"family": "nilpotent", "parameters": {}, "delta": 0}, "the key 'n' is missing"),
        ({"measures": "slowest"}, "did you mean 'slowest_pole'"),
    ],
)
def test_a_sweep_that_does_not_fit_its_family_is_refused(tmp_path, sweep, message):
    study = lag_study(tmp_path, {"pole": 1, "weight": 1})
    study["sweeps"]["a"] |= sweep
    with pytest.raises(InputError, match=message):
        load_study(study)


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        *((name, price, "is not allowed") for name in ("<b>", "=1", "a/b", "..", "zarr.json", "")),
        *((name, price, "is taken") for name in ("angle", "pole", "solver")),
        ("Status", price, "letter case"),
        ("cost_excess", price, "built-in measure"),
        ("mine", lambda plant: 1, "needs the argument 'plant'"),
        ("mine", 3, "expected FILE.py:FUNCTION"),
    ],
)
def test_a_bad_measure_is_refused(tmp_path, name, function, message):
    study = lag_study(tmp_path, {"pole": 1, "weight": 1})
    study["measures"], study["sweeps"]["a"]["measures"] = {name: {"python": function}}, [name]
    with pytest.raises(InputError, match=message):
        load_study(study)


def test_a_study_in_a_dict_resolves_to_json(tmp_path):
    study = load_study(lag_study(tmp_path, {"pole": np.arange(2), "weight": "x"}, [price]))
    resolved = json.loads(json.dumps([study.resolved(), settings_of(study.sweeps["a"])]))
    assert resolved[0]["sweeps"]["a"]["parameters"] == {"pole": [0, 1], "weight": ["x"]}
