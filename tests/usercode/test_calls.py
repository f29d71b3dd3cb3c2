"""A function must give one answer for one point."""

import random

import numpy as np
import pytest

from singlq import InputError
from singlq.families.perturbation import Perturbation
from singlq.families.python import PythonFamily
from singlq.usercode import calls
from tests.usercode.making import KINDS, as_on_a_worker, in_a_file

HEAD = """\
import pathlib, random, time
import numpy as np
from numpy.random import rand
from scipy import stats
from singlq import Problem

A0, MEMO, FROZEN, SHARED = -np.ones((1, 1)), {}, stats.norm(2, 3), np.random.default_rng(1)
PLANT = Problem(-1, 1, 1)
"""
pytestmark = pytest.mark.parametrize("made", KINDS)


def family_of(made, folder, text):
    function = as_on_a_worker(made(HEAD + text, folder))
    own = "delta" in function.arguments.named
    return PythonFamily(function, None if own else Perturbation(("B",), False))


def check(family, *cases, delta=0.0):
    for case in cases:
        family.bound(case).instance(1, 0, "uniform")(delta)
    if (found := family.function.caller("family").check()).fault:
        raise InputError(found.fault)
    return found


@pytest.fixture(params=["cheap", "expensive"])
def cost(request, monkeypatch):
    """For an expensive function, time pays for a look at its variables, but for no call."""
    monkeypatch.setattr(calls, "FREE_SECONDS", 60)
    if request.param == "expensive":
        monkeypatch.setattr(calls._Call, "seconds", property(lambda _: 1e3, lambda *_: None), False)
    return request.param


@pytest.mark.parametrize(
    "draw", ["np.random.rand()", "rand()", "random.gauss()", "stats.norm.rvs()", "FROZEN.rvs()"]
)
def test_a_draw_from_a_global_generator_depends_on_n_and_the_seed_alone(tmp_path, made, draw):
    text = f"model = lambda delta: Problem({draw}, 1 + delta, 1)"

    def entry(family, n, seed, delta):
        return family.instance(n, seed, "uniform")(delta).A.item()

    family = family_of(made, tmp_path, text)
    draws = [entry(family, n, seed, 0.0) for n in (1, 2) for seed in (0, 1, 2**32)]
    assert len(set(draws)) == 6
    assert entry(family, 1, 1, 1e-12) == draws[1]
    assert not check(family).is_unseeded
    np.random.rand(), random.random()
    assert entry(family_of(made, tmp_path, text), 1, 1, 0.0) == draws[1]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("A = A0; A /= mass", "it changes A0"),
        ("A = A0; A[0, 0] = 5 if mass == 1 else A[0, 0]", "it changes A0"),
        ("A = PLANT.A; A /= mass; return PLANT", "it changes PLANT"),
        ("A = default; A /= mass", "it changes a value that it keeps"),
        ("A = A0; A /= mass; A = A + np.random.default_rng().random()", "it changes A0"),
    ],
)
def test_a_function_that_changes_what_it_uses_fails(tmp_path, made, cost, body, cause):
    text = f"def model(mass, default=np.ones(1)):\n    {body}\n    return Problem(A, 1, 1)"
    family = family_of(made, tmp_path, text)
    check(family, {"mass": 1})
    for mass in 2, 1:  # once found out, it is never trusted again
        with pytest.raises(InputError, match=f"model gives two answers for one point: {cause}"):
            check(family, {"mass": mass})


def test_a_cheap_function_fails_whatever_the_cause(tmp_path, made, monkeypatch):
    monkeypatch.setattr(calls, "FREE_SECONDS", 60)
    family = family_of(made, tmp_path, "model = lambda: Problem(time.perf_counter() % 1, 1, 1)")
    with pytest.raises(InputError, match="depends on more than its arguments"):
        check(family, {})


@pytest.mark.parametrize(
    "draw", ["np.random.default_rng().random()", "random.Random().random()", "SHARED.random()"]
)
def test_an_unseeded_generator_fails_only_a_function_that_perturbs(tmp_path, made, cost, draw):
    family = family_of(made, tmp_path, f"model = lambda: Problem({draw}, 1, 1)")
    assert check(family, {}, {}).is_unseeded
    family = family_of(made, tmp_path, f"model = lambda delta: Problem(1 + delta * {draw}, 1, 1)")
    with pytest.raises(InputError, match=r"unseeded or outlives the call.* rng"):
        check(family, {}, {}, delta=1e-12)


@pytest.mark.parametrize(
    ("entry", "repeats"),
    [
        ("-mass", 0),
        ("MEMO.setdefault(mass, -mass)", 2),
        ("random.Random().random() * 0", 3),
    ],
)
def test_a_sound_function_passes_and_is_seldom_called_again(tmp_path, made, cost, entry, repeats):
    log = tmp_path / "calls"
    count = f"pathlib.Path({str(log)!r}).open('ab', 0).write(b'.')"
    family = family_of(made, tmp_path, f"model = lambda mass: {count} and Problem({entry}, 1, 1)")
    for mass in range(6):
        assert not check(family, {"mass": mass}).is_unseeded
    if cost == "expensive":
        assert log.stat().st_size <= 6 + repeats


def test_what_a_module_draws_as_it_is_imported(tmp_path, made):
    text = "K = {}\nmodel = lambda: Problem(K, 1, 1)"
    if made is in_a_file:  # a dict's values are drawn once, and travel
        unseeded = family_of(made, tmp_path, text.format("np.random.default_rng().random()"))
        assert check(unseeded, {}).is_unseeded
        before = np.random.get_state()[1].copy()
        made(HEAD + text.format("rand()"), tmp_path)
        assert (np.random.get_state()[1] == before).all()
    family = family_of(made, tmp_path, text.format("rand()"))
    first = family.instance(1, 0, "uniform")(0.0).A
    as_on_a_worker(family)
    assert first == family.instance(1, 0, "uniform")(0.0).A
