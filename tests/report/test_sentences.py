"""What the report says of datasets with known answers."""

import html
import itertools
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from singlq import lqr
from singlq.pipeline import direct
from singlq.report.merging import merged
from singlq.report.plain_text import summary
from singlq.report.wording import rounded_up
from singlq.study.fixed_controller import controller_facts
from tests.analysis.made_up import dataset, write

PLANT = {"kind": "plant", "source": "rig.mat", "perturb": ["A", "B"], "relative": True}
PLANT |= {"n": 4, "m": 1, "matrices": list("ABCD")}
PLANT["structure"] = {"steps": 3, "codim": 3, "free_controls": 0, "doubt": None}


def report(folder, **settings):
    """The page's text, and the names of its figures."""
    write(dataset(**settings), folder / "a.zarr")
    direct.report(str(folder))
    page = (folder / "report.html").read_text().partition("<body>")[2]
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())
    return text, {path.stem.split("+", 3)[3] for path in folder.glob("figures/*.svg")}


def test_a_plants_report_opens_with_the_plant_and_then_the_answer(tmp_path):
    def pole(delta, seed, **_):
        return np.where((delta > 0.2) & (seed < 3), 0.5, -1.0)

    def excess(delta, seed, **_):
        return np.where(pole(delta, seed) > 0, np.inf, 3.04 * delta * seed / 199)

    measures = {"slowest_pole": pole, "cost_excess": excess}
    grid = {"n": [4], "delta": [0, 0.01, 0.03, 0.1, 0.3], "seeds": 200}
    text, figures = report(tmp_path, facts=PLANT, measures=measures, **grid)
    order = [
        "rig.mat",
        "n = 4 states and m = 1 control,",
        "singular",
        "each entry of A and B multiplied by",
        "With 1% errors in A and B, the controller stays stable in 200 of 200 draws and costs at "
        "most 3.1% more.",
        "With 10% errors in A and B, the controller stays stable in 200 of 200 draws",
        "With 30% errors in A and B, the loop is unstable in 3 of 200 draws.",
        "unstable loop below 1.9%",
        "Every draw keeps the structure up to δ = 0.3",
    ]
    assert sorted(order, key=text.index) == order
    assert figures == {"slowest_pole+delta", "cost_excess+delta", "angle_delta"}


def test_the_design_is_named_with_its_margin_and_its_cost_above_the_least(tmp_path):
    # The loop s³ + k(3s² + 3s + 1) is stable for k > 1/9.
    gain = controller_facts(lqr(np.eye(3, k=1), [0, 0, 1], np.diag([1, 0, 0]), 0, bandwidth=1))
    facts = PLANT | {"controller": gain | {"least_cost": gain["cost"] / 1.25}}
    text, _ = report(tmp_path, facts=facts, measures={"slowest_pole": lambda **_: -1.0}, n=[4])
    for words in "design “arcs”", "any factor above 0.112", "25% more than the least":
        assert words in text


@pytest.mark.parametrize("measure", ["slowest_pole", "cost_excess"])
def test_the_worst_parameters_are_named(tmp_path, measure):
    sign = -1 if measure == "slowest_pole" else 1
    measures = {measure: lambda mass, delta, **_: sign * delta + 0.01 * delta * (mass == 2)}
    text, _ = report(tmp_path, parameters={"mass": [1, 2, 5]}, measures=measures, delta=[0.1])
    assert re.search(r"worst at 0\.1 24 of 24 \S+ mass = 2 ", text)


def test_equal_rows_are_one_and_a_map_of_one_colour_is_a_sentence(tmp_path):
    text, figures = report(tmp_path, delta=[1e-9, 1e-7, 1e-5], tol=[1e-12, 1e-8, 1e-6, 1e-4])
    assert "95% interval 1e-12 to 0.0001 all points and clean 1.000 1.000 Median" in text
    assert "Every draw keeps the structure up to δ = 1e-5, the largest tried" in text
    assert figures == {"angle_delta"}
    assert text.count("stable") == 1
    assert "stable , which says nothing about the stability of a loop" in text


def test_an_angle_that_is_only_rounding_is_a_sentence(tmp_path):
    text, figures = report(tmp_path, angle=lambda **_: 1e-16, delta=[1e-9, 1e-7, 1e-5])
    assert "the angle is only rounding" in text
    assert "0 of 3 (3 at the rounding floor)" in text
    assert not figures


def test_the_breakdown_is_given_as_its_bracket(tmp_path):
    text, _ = report(tmp_path, right=lambda delta, **_: delta < 2e-7, delta=[1e-9, 1e-7, 1e-4])
    assert "lose the structure at a δ between 1e-7 and 0.0001." in text
    assert "3.2e-6" not in text  # the interpolated δ*


@pytest.mark.parametrize(
    ("right", "said"),
    [
        (lambda delta, tol, **_: tol > 50 * delta, "wherever tol was at least 100 times δ"),
        (lambda tol, **_: tol < 1e-5, "a larger one is not always safer"),
        (lambda tol, **_: tol < 1e-5, "wrong structure already at δ = 1e-8 (tol = 0.0001). Most"),
    ],
)
def test_the_advice_on_tol_holds_at_every_point(tmp_path, right, said):
    text, _ = report(tmp_path, right=right, delta=[1e-8, 1e-7, 1e-6], tol=[1e-6, 1e-4])
    assert said in text


def test_a_small_chance_of_loss_gets_a_log_scale_and_a_bound(tmp_path):
    def right(delta, tol, seed, **_):
        return seed >= 1e4 * (delta / tol) ** 2 - 0.5

    grid = {"delta": [1e-9, 1e-8, 1e-7], "tol": [1e-7, 1e-6], "seeds": 20_000}
    text, figures = report(tmp_path, right=right, **grid)
    assert "chance_of_loss" in figures
    assert "10⁻⁴" in next(tmp_path.glob("figures/*chance_of_loss.svg")).read_text()
    # Wilson's bound for none in N is 3.84 / (N + 3.84).
    assert "δ = 1e-9 and tol = 1e-6, no draw loses it, which puts the chance below 0.0002 " in text


def test_a_measure_is_described_and_drawn_against_each_axis(tmp_path):
    def price(mass, spring, delta, seed, **_):
        value = mass * np.where(spring == "soft", 3, 1) * (1 + delta * seed / 7)
        return np.where((seed == 3) & (delta > 0), np.nan, value)

    parameters = {"mass": [1, 2, 5], "spring": ["soft", "stiff"], "lid": [False, True]}
    measures = {"price": price, "same": lambda **_: 2.0}
    text, figures = report(tmp_path, parameters=parameters, measures=measures, delta=[0, 0.02])
    for said in (
        "price runs from 1 (mass = 1, spring = stiff, lid = false) to 15 (mass = 5, spring = soft",
        "It rises with mass, varies with spring and does not change with lid.",
        "no draw moves it by more than 2%.",
        "price has no value at 12 of 192 points: ValueError: <no>.",
        "same is 2 at every point.",
    ):
        assert said in text
    assert {name for name in figures if "+" in name} == {
        f"price+{axis}" for axis in ("delta", *parameters)
    }


@pytest.mark.parametrize(
    ("delta", "said"),
    [
        ([0, 1e-12], "no draw moves it by more than 5.1e-11%."),
        ([0.1, 0.2], "no draw moves it by more than 4.8% from its value at δ = 0.1."),
    ],
)
def test_a_draw_is_compared_with_its_own_value(tmp_path, delta, said):
    measures = {"size": lambda delta, seed, **_: (1 + seed) * (1 + 0.503 * delta)}
    assert said in report(tmp_path, measures=measures, delta=delta)[0]


def test_tables_older_than_their_dataset_are_not_quoted(tmp_path):
    report(tmp_path, delta=[0])
    shutil.rmtree(tmp_path / "a.zarr")
    write(dataset(delta=[0, 1e-9]), tmp_path / "a.zarr")
    run = {"study": {"sweeps": ["a"]}, "unreliable_references": [], "failed": 0}
    lines, (caution,) = summary(tmp_path, run)
    assert not lines
    assert "The tables are older than a dataset" in caution


ODD_VALUES = [[0.0], [np.nan], [np.inf], [1, 1 + 2e-16], [-1e300, 1e-300, 1e300], [5e-324, 0]]
ODD_VALUES += [[-1, 0, 2, np.inf, -np.inf, np.nan], [1e-9, 1e3], [np.nan, np.nan, np.nan, 1]]
ODD_AXES = {
    "n": [[0], [3], [10, 11, 400]],
    "delta": [[0.0], [0.01], [0, 1e-300, 1e200], [1e-9, 1.1e-9, 1.2e-9]],
    "tol": [[1e-6], [1e-9, 1e9]],
    "seeds": [1, 3],
    "parameters": [{}, {"p": [-5, 0, 0.5]}, {"p": ["x"], "q": [False, True]}, {"p": [1, 1e6]}],
    "facts": [{}, PLANT, {"kind": "python", "perturb": None, "relative": False}],
}


def odd_report(folder, seed):
    rng = np.random.default_rng(seed)

    def one_of(choices):
        return choices[rng.integers(len(choices))]

    def drawn(choices):
        values = one_of(choices)
        return lambda seed, **_: rng.choice(values, seed.shape)

    text, _ = report(
        folder,
        angle=drawn([[0.0], [np.nan], [1e-3], [0, 1e-9, 1.5, np.nan]]),
        right=drawn([[True], [False], [True, False]]),
        measures={one_of(["m", "slowest_pole", "cost_excess"]): drawn(ODD_VALUES)},
        **{name: one_of(choices) for name, choices in ODD_AXES.items()},
    )
    assert not re.search(r"\b(nan|inf|None)\b", text)
    for figure in folder.glob("figures/*.svg"):
        ElementTree.parse(figure)


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("seed", range(6))
def test_odd_grids_and_values_get_a_report(tmp_path, seed):
    odd_report(tmp_path, seed)


@given(st.lists(st.sampled_from("ab"), min_size=12, max_size=12))
def test_merged_rows_say_what_the_rows_said(sayings):
    axes = {"x": ["p", "q"], "y": ["r", "s", "t"], "z": ["u", "v"]}
    rows = [(at, (said,)) for at, said in zip(np.ndindex(2, 3, 2), sayings, strict=True)]
    expanded = [
        (cell, said)
        for where, (said,) in merged(axes, rows)
        for cell in itertools.product(*(re.split(", | and ", words) for words in where.values()))
    ]
    assert sorted(expanded) == list(zip(itertools.product(*axes.values()), sayings, strict=True))


@given(st.floats(1e-9, 1e9))
def test_a_bound_is_never_rounded_down(value):
    assert value * (1 - 1e-11) <= rounded_up(value) <= 1.1 * value
