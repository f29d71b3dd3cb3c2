"""One point again, in this process: `singlq.point` and `singlq point`."""

import shlex
import sys
import traceback

import numpy as np
import pytest

import singlq
from singlq.cli.main import main
from tests.support.in_process import run_here
from tests.support.studies import do_stages, results_of, write_study

MODEL = """\
import numpy as np
import singlq

def cart(mass, spring="soft", damped=False):
    if mass == 7:
        return singlq.Problem(np.eye(2), [0, 1, 2], np.eye(2))
    A = [[0, 1], [-len(spring) / mass, -damped - np.random.rand()]]
    return singlq.Problem(A, [0, 1 / mass], np.diag([4.0, 1.0]))

def entry(problem, mass):
    return problem.A[1, 1] if mass != 9 else open("absent.txt")
"""
AXES = {"spring": ["soft", "it's stiff"], "damped": [False, True]}
SWEEPS = {
    "axes": {"parameters": {"mass": [1, 2.5]} | AXES},
    "table": {"cases": [{"rig": "a", "mass": 1}, {"rig": "b", "mass": 3}], "parameters": AXES},
    "sample": {"parameters": {"mass": {"uniform": [1, 3]}}, "samples": 4},
}


def study_of(folder, sweep, as_dict=False):
    (folder / "model.py").write_text(MODEL)
    exec(MODEL, cell := {"__name__": "__main__"})
    cart, entry = (cell[name] if as_dict else f"model.py:{name}" for name in ("cart", "entry"))
    sweep = {"family": "cart", "measures": ["entry", "slowest_pole"]} | sweep
    sections = {"families": {"cart": {"python": cart}}, "measures": {"entry": {"python": entry}}}
    if as_dict:
        return {"name": "s", "output": folder / "results", "sweeps": {"a": sweep}} | sections
    return write_study(folder, sweep, **sections)


def command(monkeypatch, *words):
    monkeypatch.setattr(sys, "argv", list(map(str, words)))
    monkeypatch.setattr("warnings.formatwarning", None)  # which the command sets
    with pytest.raises(SystemExit) as ending:
        main()
    return ending.value.code


@pytest.mark.parametrize("as_dict", [False, True])
@pytest.mark.parametrize("kind", SWEEPS)
def test_a_point_has_the_bits_of_the_run(tmp_path, kind, as_dict):
    grid = {"delta": [1e-9, 1e-3], "method": ["paper", "staircase"], "seeds": 3}
    study = study_of(tmp_path, SWEEPS[kind] | grid, as_dict)
    found, _ = run_here(study)
    before = np.random.get_state()[1].copy()
    for index in 0, found.angle.size // 3, found.angle.size - 1:
        positions = np.unravel_index(index, found.angle.shape)
        stored = found.isel(dict(zip(found.angle.dims, positions, strict=True)))
        point = singlq.point(study, "a", **{name: stored[name] for name in found.angle.dims})
        assert point.measures == {name: stored[name].item() for name in ("entry", "slowest_pole")}
        assert (point.angle, point.structure.margin) == (stored.angle.item(), stored.margin.item())
        assert point.problem.A[1, 1] == stored.entry
        assert point.nominal.B[1, 0] == 1 / stored.mass
    assert (np.random.get_state()[1] == before).all()


def test_a_point_of_a_built_in_family_has_the_bits_of_the_run(tmp_path):
    study = write_study(tmp_path)
    at = {"family": "rank_one_cost", "method": "paper", "n": 5, "delta": 1e-10, "seed": 2}
    assert singlq.point(study, "a", **at).angle == run_here(study)[0].angle.loc[at].item()


def test_a_column_of_the_cases_finds_its_case(tmp_path):
    study = study_of(tmp_path, SWEEPS["table"])
    for at in {"rig": "b"}, {"mass": "3.0"}, {"case": 1, "rig": "b"}:
        assert singlq.point(study, "a", **at).coordinates["case"] == 1
    study = study_of(tmp_path, SWEEPS["sample"])
    mass = singlq.point(study, "a", case=2).parameters["mass"]
    assert singlq.point(study, "a", mass=f"{mass:g}").coordinates["case"] == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("b", "there is no sweep 'b'"),
        ("a sed=1", "unknown coordinate 'sed'; did you mean 'seed'"),
        ("a seed=0.5", "no point with seed = 0.5, only 0, 1, 2, …, 99"),
        ("a seed=nan", "no point with seed = nan"),
        ("a case=0 rig=b", "no point with rig = b, only a"),
        ("a damped=1", "only false, true"),
        ("a seed", "expected NAME=VALUE"),
        ("a seed=1 seed=2", "seed is given twice"),
        ("a --save p.txt", ".npz or .mat"),
    ],
)
def test_what_is_no_point_is_refused(tmp_path, monkeypatch, words, message):
    study = study_of(tmp_path, SWEEPS["table"] | {"seeds": 100})
    assert message in command(monkeypatch, "singlq", "point", study, *words.split())


def test_a_failure_leads_to_its_traceback_and_its_problem(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    study = study_of(tmp_path, {"parameters": {"mass": [1, 7, 9]} | AXES})
    tally = do_stages(study, last="points").tally
    (of_family,) = tally.failures
    (of_measure,) = (each for each in tally.measure_failures if "absent" in each["reason"])
    log = (results_of(study) / "logs" / "compute_points-a.log").read_text()
    assert log.count("Traceback") == 2
    assert log.count('open("absent.txt")') == 1
    assert of_family["command"] in log

    with pytest.raises(singlq.InputError, match="B") as caught:
        command(monkeypatch, *shlex.split(of_family["command"]))
    assert "[0, 1, 2]" in "".join(traceback.format_exception(caught.value))
    for file in "p.npz", "p.mat":
        with pytest.raises(FileNotFoundError):
            command(monkeypatch, *shlex.split(of_measure["command"]), "--save", file)
        assert singlq.load(file).B[1, 0] == 1 / 9
    assert command(monkeypatch, "singlq", "lqr", "p.npz", "--json") == 0


def test_a_failure_of_a_dict_names_the_call(tmp_path):
    study = study_of(tmp_path, {"parameters": {"mass": [1, 9]} | AXES}, as_dict=True)
    (failure,) = run_here(study)[1].measure_failures
    with pytest.raises(FileNotFoundError):
        eval(failure["command"], {"singlq": singlq, "study": study})
