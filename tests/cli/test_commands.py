import json
import sys

import numpy as np
import pytest
import scipy.io

from singlq.cli.main import main
from singlq.study.load import load_study
from tests.support.commands import run
from tests.support.studies import SMALL, SMALL_POINTS, blocks_of, do_stages, write_study

INTEGRATOR = {"A": [[0, 1], [0, 0]], "B": [0, 1], "Q": [[1, 0], [0, 1]]}


@pytest.fixture
def singlq(tmp_path, monkeypatch, capsys):
    """Runs a command beside plant.json. Returns its output or, if it `fails`, its message."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.formatwarning", None)  # so that it is put back
    (tmp_path / "plant.json").write_text(json.dumps(INTEGRATOR))

    def command(line, fails=False):
        monkeypatch.setattr(sys, "argv", ["singlq", *line.split()])
        with pytest.raises(SystemExit) as end:
            main()
        assert bool(end.value.code) == fails, end.value
        printed = capsys.readouterr()
        if not fails:
            return printed.out
        return end.value.code if isinstance(end.value.code, str) else printed.err

    return command


def test_solve_gives_an_account_json_and_files(singlq):
    account = singlq("solve plant.json --save out.mat")
    assert "step 3: 1 new, codim 3" in account
    assert "Free controls: 0 of 1.\nReliable" in account
    found = json.loads(singlq("solve plant.json --method exact --json --save out.npz"))
    assert (found["steps"], found["codims"], found["reliable"]) == (3, [1, 2, 3], True)
    for saved in scipy.io.loadmat("out.mat"), np.load("out.npz"):
        assert saved["basis"].shape == (5, 2)
        assert np.abs(found["constraints"] @ saved["basis"]).max() < 1e-15


def test_line_chooses_a_call_in_every_command_and_in_a_study(singlq, tmp_path):
    (tmp_path / "p.m").write_text("K = lqr(0, 1, 9, 1);\nK = lqr(0, 1, 4, 1);")
    for command in "solve p.m", "lqr p.m", "arc p.m --x0 1", "init --plant p.m":
        assert "the call of lqr on line 1: A from 0" in singlq(f"{command} --line 1")
    assert "lqr on line 1:" in "".join(load_study(tmp_path / "study.yaml").accounts)


@pytest.mark.parametrize(
    ("B", "R", "kind"), [(1, 1, "regular"), (1, 0, "singular"), (0, 0, "singular")]
)
def test_solve_says_whether_the_problem_is_singular(singlq, tmp_path, B, R, kind):
    (tmp_path / "scalar.json").write_text(json.dumps({"A": -1, "B": B, "Q": 1, "R": R}))
    assert f"The problem is {kind}" in singlq("solve scalar.json")


def test_solve_does_not_call_a_doubtful_problem_singular(singlq, tmp_path):
    (tmp_path / "tiny.json").write_text(json.dumps(INTEGRATOR | {"R": 1e-30}))
    with pytest.warns(UserWarning, match="unreliable"):
        assert "The problem is" not in singlq("solve tiny.json")


def test_solve_says_what_it_read_and_takes_names(singlq, tmp_path):
    (tmp_path / "cross.json").write_text(json.dumps(INTEGRATOR | {"S": [1, 0]}))
    with pytest.warns(UserWarning, match="--names N=S"):
        account = singlq("solve cross.json")
    assert "  Taken as zero: N, R.\n  Left out: S (2 × 1).\n" in account
    assert "see the warnings about the file" in account
    found = json.loads(singlq("solve cross.json --names N=S,E=none --names R=none --json"))
    assert ("N from S (2 × 1)" in found["read"][1], found["warnings"]) == (True, [])
    assert "expected ROLE=NAME" in singlq("solve cross.json --names S", fails=True)


def test_solve_loads_no_heavy_library(singlq, tmp_path):
    imported = run(
        sys.executable, "-X", "importtime", "-m", "singlq", "solve", "plant.json", cwd=tmp_path
    )
    modules = {line.rpartition("|")[2].strip() for line in imported.splitlines()}
    assert "numpy" in modules
    assert not modules & {"dask", "distributed", "xarray", "matplotlib", "snakemake", "pandas"}


def test_arc_prints_the_feedback_and_cost_and_plots(singlq, tmp_path):
    account = singlq("arc plant.json --x0 2,-2")
    assert "0 = x1 + x2" in account
    assert "Cost: 2\n" in account
    assert "is a minimum" in account
    assert (tmp_path / "arc.png").read_bytes().startswith(b"\x89PNG")
    assert "Moved by 0.707107" in singlq("arc plant.json --x0 1,0 --nearest --plot arc.svg")
    assert "u1 = x1\n" in singlq("arc plant.json --x0 1,-1 --x1 0,0 --horizon 50")
    account = singlq("arc plant.json --x0 1,0 --horizon 50 --terminal 2,1;1,2 --impulses")
    assert "At the start, x jumps by (0, -1) under the impulse\n  u1 = -δ\nCost: 0.5\n" in account


def test_lqr_prints_a_gain_to_paste_and_saves_and_plots(singlq, tmp_path):
    account = singlq("lqr plant.json --bandwidth 100 --x0 1,0 --save out.mat")
    assert "u = -Kx:\n  100  101\nPoles of the closed loop:\n  -1, -100\n" in account
    assert "the least cost is 0.5, and K costs 0.5025." in account  # ½∫exp(−200t) more
    assert (tmp_path / "lqr.png").read_bytes().startswith(b"\x89PNG")
    found = json.loads(singlq("lqr plant.json --bandwidth 100 --json"))
    assert found["K"] == scipy.io.loadmat("out.mat")["K"].tolist()
    assert np.array(found["E"]) == pytest.approx(np.array([[-100, 0], [-1, 0]]))
    assert "multiplied by any factor above 0.\nDesign: arcs" in account
    other = json.loads(singlq("lqr plant.json --design riccati --json"))
    assert (found["design"], other["design"], other["gain_margin"][0]) == ("arcs", "riccati", 0)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve absent.mat", "absent.mat: no such file"),
        ("solve plant.json --method best", "unknown method 'best'"),
        ("solve plant.json --tol -1", "tol must be"),
        ("solve plant.json --save out.txt", ".npz or .mat"),
        ("solve plant.json --save absent/out.npz", "absent/out.npz: No such file"),
        ("arc plant.json --x0 1,0", "pass --impulses"),
        ("arc plant.json --x0 1,0 --horizon 1 --terminal 1,2,3", "--terminal: give 1, 2 or"),
        ("lqr plant.json --bandwidth -1", "bandwidth must be"),
        ("lqr plant.json --x0 1", "--x0 must have 2"),
        ("arc plant.json --x0 1,2,3", "x0"),
        ("arc plant.json --x0 one", "--x0: 'one' is not a list of numbers"),
        ("run absent.yaml", "absent.yaml: no such file"),
        ("run plant.json", "plant.json: unknown key 'A'"),
        ("status .", "not a regular file"),
        ("init plant.json", "give a problem file with --plant"),
        ("cache show absent", "no such study or output"),
    ],
)
def test_bad_input_gets_one_message(singlq, line, message):
    error = singlq(line, fails=True)
    assert error.startswith("error: ")
    assert message in error


def test_init_writes_valid_studies_and_overwrites_none(singlq, tmp_path):
    (tmp_path / "studies").mkdir()
    singlq("init studies/mine.yaml --plant plant.json")
    assert load_study(tmp_path / "studies" / "mine.yaml").sweeps["robustness"].n == [2]
    singlq("init")
    assert load_study(tmp_path / "study.yaml").name == "study"
    assert "exists already" in singlq("init", fails=True)


def test_status_and_cache(singlq, tmp_path, scheduler):
    study = write_study(tmp_path)
    assert "not measured yet" in singlq("status s.yaml")
    assert not (tmp_path / "results").exists()
    do_stages(write_study(tmp_path, SMALL | {"seeds": 1}), scheduler)
    write_study(tmp_path)
    assert singlq("status s.yaml").splitlines()[1].split()[:4] == ["a", "24", "48", "0"]

    do_stages(study, scheduler)
    assert singlq("cache").count("current") == 4
    assert "into 8" in singlq("cache compact s.yaml")  # one for each family, method and n
    assert "Removed 0 blocks" in singlq("cache prune")
    assert len(blocks_of(study)) == 8
    assert do_stages(study, scheduler).tally.cached == SMALL_POINTS
