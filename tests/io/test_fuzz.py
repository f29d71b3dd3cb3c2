"""Damaged text gives a problem or an InputError, within a cap on time and memory.

That the problem is the right one is checked against NumPy and PyYAML where they read the same
text, and against Octave for scripts, in test_octave.py.
"""

import io
import json
import random
import resource
import subprocess
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml

from singlq import InputError
from singlq.core.linalg.matrices import dense
from singlq.io.load import read_problem
from tests.io.scripts import damaged
from tests.support.commands import CHECKOUT

MAX_SECONDS, MAX_BYTES = 60, 2 * 2**30


def octave_text(name, kind, rows, columns, body, more=""):
    return f"# name: {name}\n# type: {kind}\n{more}# rows: {rows}\n# columns: {columns}\n{body}\n\n"


def table(text, **options):
    return np.loadtxt(io.StringIO(text), ndmin=2, comments=["#", "%"], **options)


LISTS = '{"A": [[0, 1.5], [-2, 3e-1]], "B": [0, 1], "C": [[4, 0.5], [1, -2]]}'
# Each sample, and an independent reader of its C.
SAMPLES = {
    "p.m": ("k = 2; A = [0 1; -k -k^2/3]; % A\nB = [0 1]'; C = diag([4 1])*ones(2);", None),
    "call.m": (
        "G = ss([0 1; -2 0], [0 1]', [1 0], 0); Q(3, 3)=4\nif a f(G, Q(:, 1:end)); end\n"
        "function f(G, Q)\nK = lqi(G, Q, 2)",
        None,
    ),
    "matlab.yaml": (
        "k: 2\nplant:\n  A: [0 1; -k 0]\n  B: '[0; 1]'\n  E: [2 1; 1 3]\nQ: [1, 0]",
        None,
    ),
    "tf.yaml": ("num: [1, 2]\nden: [1 3 3 0]\n", None),
    "p.json": (LISTS, lambda text: json.loads(text)["C"]),
    "p.yaml": (LISTS, lambda text: yaml.load(text, yaml.BaseLoader)["C"]),
    "octave.txt": (
        octave_text("A", "sparse matrix", 2, 2, "1 2 1\n2 2 -3", "# nnz: 2\n")
        + octave_text("B", "diagonal matrix", 2, 2, "1\n2")
        + octave_text("C", "matrix", 2, 2, " 4 0.5\n 1 -2"),
        lambda text: table(text.rpartition("columns")[2].partition("\n")[2]),
    ),
    "commas/C.csv": ("4.5,0.5\n1,-2e1\n7,8\n", lambda text: table(text, delimiter=",")),
    "spaces/C.txt": ("# C\n4.5 0.5\n1 -2e1\n7 8\n", table),
    "pandas/C.csv": (",0,1\n0,4.0,0.5\n1,1.0,-2.0\n", None),
    "market/C.mtx": ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 4\n2 2 .5\n", None),
}


def fuzz(folder, rounds):
    rng = random.Random(0)
    for name, (sample, independent) in SAMPLES.items():
        file = folder / name
        path = file.parent if "/" in name else file
        if path != file:
            path.mkdir()
            (path / "A.csv").write_text("0,1.5\n-2,0")
            (path / "B.csv").write_text("0\n1")
        read = compared = 0
        for text in dict.fromkeys([sample, *(damaged(rng, sample) for _ in range(rounds))]):
            file.write_text(text)
            try:
                reading = read_problem(path)
            except InputError as error:
                # That is how a library's exception reads, and no text should cause one.
                assert text != sample and "the file is damaged" not in str(error), (text, error)
                continue
            read, expected = read + 1, None
            with suppress(ValueError, TypeError, KeyError, yaml.YAMLError):
                expected = np.array(independent(text), dtype=float)
            if expected is not None and expected.size and not reading.doubts:
                compared += 1
                assert np.array_equal(dense(reading.problem.C).ravel(), expected.ravel()), text
        assert read > rounds / 100 and (compared > rounds / 100 or not independent), name


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_damaged_text(tmp_path):
    command = [sys.executable, "-m", "tests.io.test_fuzz", tmp_path, "400"]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CPU, (MAX_SECONDS, MAX_SECONDS))
    resource.setrlimit(resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES))
    warnings.simplefilter("ignore")
    fuzz(Path(sys.argv[1]), int(sys.argv[2]))
