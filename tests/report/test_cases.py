"""The report's sentences beside a direct computation, for real families."""

import csv
import html
import re

import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from scipy import stats

from singlq import Problem, lqr, open_results
from singlq.execute.workers import Workers
from singlq.pipeline import direct
from singlq.pipeline.sweeps import write_dataset
from singlq.store.storage import Folder
from singlq.study.load import load_study
from tests.support.in_process import cache_at, compute

SAMPLE = {"parameters": {"b": {"normal": [1, 0.05]}, "a": {"uniform": [0, 4]}}}
GAIN = {"controller": {"gain": 3}, "measures": "slowest_pole"}


def scalar(a, b=1, hot=False, oil="thin"):
    return Problem([[a + hot + (oil == "thick")]], [[b]], [[1]], R=1)


def report(folder, function, *sweeps, **measures):
    """The page's text, and the results. The sweeps are named s0, s1 and so on."""
    study = {"name": "s", "output": folder, "families": {"f": {"python": function}}}
    study["sweeps"] = {f"s{k}": {"family": "f"} | sweep for k, sweep in enumerate(sweeps)}
    study["measures"] = {name: {"python": measure} for name, measure in measures.items()}
    cache = cache_at(folder / "cache")
    for sweep in load_study(study).sweeps.values():
        compute(sweep, cache)
        write_dataset(sweep, cache, Folder(str(folder / "s")), Workers())
    direct.report(str(folder / "s"))
    page = (folder / "s" / "report.html").read_text().partition("<body>")[2]
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())
    return text, open_results(folder / "s")


def numbers(pattern, text):
    """Those that stand where the pattern has #."""
    found = re.search(re.escape(pattern).replace(r"\#", r"(-?\d[\d,]*\.?\d*(?:e-?\d+)?)"), text)
    assert found, text
    return [float(each.replace(",", "")) for each in found.groups()]


def test_a_quarter_of_the_scalar_loops_are_unstable_and_a_matters_most(tmp_path):
    text, results = report(tmp_path, scalar, SAMPLE | GAIN | {"samples": 1024})
    a, b = (results["s0"][name].values for name in "ab")
    pole = a - 3 * b
    unstable, low, high = numbers(
        "unstable in # of 1,024 cases. So 75% are stable, with a 95% interval of #% to #%", text
    )
    assert unstable == (pole > 0).sum() == pytest.approx(256, abs=3)
    wilson = stats.binomtest(1024 - int(unstable), 1024).proportion_ci(method="wilson")
    assert (low, high) == (np.floor(100 * wilson.low), np.ceil(100 * wilson.high))
    assert "For stability, a matters most" in text
    (least,) = numbers("In every unstable case, a is at least #.", text)
    assert least <= a[pole > 0].min() < least + 0.01
    worst = pole.argmax()
    said = "The worst is case #, with b = # and a = #. Its slowest pole has the real part #."
    assert numbers(said, text) == pytest.approx([worst, b[worst], a[worst], pole[worst]], 5e-3)
    assert f"singlq.point(study, 's0', case={worst})" in text
    assert "assumes that the parameters are independent" in text
    figures = {path.stem.split("+", 3)[3] for path in results.folder.glob("figures/*.svg")}
    assert figures == {"stability", "slowest_pole+a", "slowest_pole+b"}
    assert len(text.partition("No point failed")[0]) < 4000  # so no row for each case


def test_what_a_parameter_accounts_for_is_its_first_order_index(tmp_path):
    # For the event a > 1 − p and b > 1 − q, a has the index q(1 − p) / (1 − pq).
    sweep = {"parameters": {name: {"uniform": [0, 1]} for name in "ab"}, "samples": 256}
    text, _ = report(
        tmp_path, scalar, sweep | {"measures": "both"}, both=lambda a, b: a > 0.75 and b > 0.5
    )
    said = (
        "a matters most: by itself it accounts for #% of the differences between cases (b for #%)"
    )
    assert numbers(said, text) == pytest.approx([100 * 3 / 7, 100 * 1 / 7], abs=1)
    assert "both: both" not in text
    assert "noise" not in text.partition("No point failed")[0]


def test_cases_with_an_axis_errors_and_seeds(tmp_path):
    def gap(problem):
        return problem.A[0, 0] - 3

    sweep = GAIN | {
        "cases": [{"a": a} for a in (0.5, 1.5, 1.95)],
        "measures": ["slowest_pole", "gap"],
    }
    sweep |= {"parameters": {"hot": [False, True]}, "delta": [1e-3, 1e-2, 0.1], "noise": "gaussian"}
    text, results = report(tmp_path, scalar, sweep | {"seeds": list(range(5, 25))}, gap=gap)
    pole = results["s0"].slowest_pole.squeeze().sel(hot=True)
    unstable = (pole > 0).sum(["case", "seed"]).values
    first = np.flatnonzero(unstable)[0]
    assert "at the worst setting (hot = true), the loop stays stable in 60 of 60 draws." in text
    assert f"the loop is unstable in {unstable[first]} of 60 draws, in 1 of the 3 cases." in text
    seed = int(pole.isel(delta=first, case=2).idxmax("seed"))
    assert f"case=2, hot=True, delta={float(pole.delta[first])}, seed={seed})" in text
    assert "counts only 20 loops as independent" in text
    # The structure's tables pool the cases.
    assert results.recovery.seeds.tolist() == [60] * 6
    assert results.recovery.ci_low.tolist() == pytest.approx([20 / (20 + 1.959964**2)] * 6)
    angle = results["s0"].angle.squeeze().sel(hot=True)
    x, y = (np.log10(each.values.ravel()) for each in xr.broadcast(angle.delta, angle))
    fit = results.fits.query("hot and range == 'all'")
    assert fit.slope.item() == pytest.approx(np.polyfit(x, y, 1)[0])


def test_a_tables_text_stays_text_beside_another_sweep(tmp_path):
    rigs = ["=1+1", "'@x", "<b>Zoë</b>", "007", "NA", "", '-"a", b']
    rows = [
        {"rig": rig, "a": k / 2, "hot": k == 2, "oil": "thick" if k == 2 else "thin"}
        for k, rig in enumerate(rigs)
    ]
    rows[-1]["a"] = 0.25
    grid = {"parameters": {"a": [1, 2]}, "controller": {"at": {"a": 1}}, "measures": "cost_excess"}
    text, results = report(tmp_path, scalar, GAIN | {"cases": rows}, grid)
    assert "the loop is unstable in 1 of 7 cases. " in text.lower()
    assert "case 2 (<b>Zoë</b>), with a = 1, hot = true and oil = thick." in text
    assert all(f" {k} {rig}" in text for k, rig in enumerate(rigs))
    assert results.measures.rig.tolist()[:7] == results["s0"].rig.values.tolist() == rigs
    with (results.folder / "measures.csv").open(encoding="utf-8", newline="") as file:
        assert not [
            cell for row in csv.reader(file) for cell in row if re.match(r"[=+@]|-\D", cell)
        ]
    # K = 1 + √2 moves the pole from −√2 to 1 − √2, and the cost goes as its inverse.
    (more,) = numbers(
        "stays stable in 2 of 2 draws and costs at most #% more (worst at a = 2)", text
    )
    assert more == 10 * np.ceil(10 * (2**0.5 / (2**0.5 - 1) - 1))
    assert "a controller of its own" not in text


def test_the_sentences_hold_for_a_family_that_draws_its_plant(tmp_path):
    def plant(rng):
        return Problem(rng.normal(size=(2, 2)), rng.normal(size=2), np.eye(2), R=1)

    def entries(nominal, problem):
        return np.abs(problem.A).sum()

    def loop(nominal, problem, seed):
        K = lqr(nominal).K
        closed = [each.A - each.B @ K for each in (nominal, problem)]
        if np.linalg.eigvals(closed[1]).real.max() >= 0:
            return np.inf
        costs = [scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(2) - K.T @ K) for A in closed]
        return costs[1].trace() / costs[0].trace() - 1

    grid = {"delta": [0, 1e-12], "seeds": 20, "measures": "entries"}
    wide = grid | {"delta": [0, 1e-3, 1], "measures": ["slowest_pole", "cost_excess", "loop"]}
    text, results = report(tmp_path, plant, grid, wide, entries=entries, loop=loop)
    before, after = results["s0"].entries.squeeze().values
    (median,) = numbers("With no errors, the median of entries is #.", text)
    assert median == pytest.approx(np.median(before), 5e-3)
    (move,) = numbers("no draw moves it by more than #%", text)
    assert 1 <= move / (100 * np.abs(after / before - 1).max()) < 1.1
    _, small, large = results["s1"].loop.squeeze().values
    (more,) = numbers(
        "in A and B, the controller stays stable in 20 of 20 draws and costs at most #%", text
    )
    assert 1 <= more / (100 * small.max()) < 1.1
    assert f"the loop is unstable in {np.isinf(large).sum()} of 20 draws" in text
    assert "Your function draws a new problem for each seed" in text
    assert "Each draw has its own controller" in text
    assert "random copy" not in text


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "sweep",
    [
        {"cases": [{"a": 1}], "measures": ["slowest_pole", "cost_excess"]},
        {"cases": [{"a": 1}, {"a": 5}], "controller": {"at": {"a": 1}}, "measures": "cost_excess"},
        {"cases": [{"a": 1, "b": 0}], "measures": ["slowest_pole", "nothing"], "tol": [1e-9, 1e-6]},
        SAMPLE | {"samples": 12, "delta": [0, 1e-3]},
    ],
)
def test_odd_cases_get_a_report(tmp_path, sweep):
    text, _ = report(tmp_path, scalar, sweep, nothing=lambda: np.nan)
    assert "Your function makes the problem, for " in text
    assert not re.search(r"\b(nan|inf|None)\b", text.partition("The resolved study")[0])
