"""A run that has not done all that was asked does not end as if it had."""

import os
import shutil
import subprocess

import pytest

from tests.support.commands import run
from tests.usercode.runs import either, study_of
from tests.usercode.runs import run as run_points


@pytest.fixture
def as_a_user():
    """What starts a command for which a file's permissions hold."""
    if os.geteuid():
        return ()
    command = "setpriv", "--bounding-set=-dac_override"
    if not shutil.which("setpriv") or subprocess.run([*command, "true"]).returncode:
        pytest.skip("root ignores permissions, and setpriv cannot change that here")
    return command


def test_a_measure_that_always_fails_and_then_a_read_only_output(tmp_path, as_a_user):
    study = study_of("file", tmp_path, "model = lambda: Problem(1, 1, 1)\nentry = lambda: 1 / 0")
    output = run("singlq", "run", study.name, cwd=tmp_path, code=1)
    assert "0 failed. Values of measures: 2 failed" in output
    assert "singlq point s.yaml a seed=0" in output
    assert "error: the measure entry of sweep a failed at every point" in output
    subprocess.run(["chmod", "-R", "a-w", tmp_path / "results"], check=True)
    try:
        output = run(*as_a_user, "singlq", "run", study, cwd=tmp_path, code=1)
    finally:
        subprocess.run(["chmod", "-R", "u+w", tmp_path / "results"], check=True)
    assert output.startswith("error: the results are not up to date, and singlq cannot write to")


@either
def test_only_a_measure_with_no_value_at_all_fails_the_run(tmp_path, kind):
    text = "model = lambda seed: Problem(1 / seed, 1, 1)"
    assert run_points(study_of(kind, tmp_path, text, seeds=1)).valueless == ["entry of sweep a"]
    for _ in range(2):  # the second time, its one value is cached
        assert run_points(study_of(kind, tmp_path, text, seeds=2)).valueless == []
