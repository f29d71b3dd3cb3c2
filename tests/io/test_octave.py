"""Agreement with real Octave: on what scripts mean, and on what it saves."""

import random
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io

from singlq import InputError, load
from singlq.core.linalg.matrices import dense
from singlq.io import matlab
from singlq.io.script.interpreter import read_script
from tests.io import scripts
from tests.io.files import PLANT, assert_has, quietly, text

pytestmark = pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")

SPACES = ["[1 -2]", "[1 - 2]", "[1-2]", "[1- 2]", "[a' -b']", "[a (1)]", "[(1 -2)]", "[1 - -2]"]
SPACES += ["[1 -...\n2]", "[1 ...\n-2]", "[1,2,\n3,4]", "-2^2", "2^3^2", "2^-1", "1./v", "v.^2'"]


def octave(folder, code):
    text(folder, "main.m", code)
    command = ["octave-cli", "--norc", "--no-history", "--quiet", "main.m"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=300)


def compare(folder, sources):
    """For each script that Octave runs, whether singlq read its X too. If so, they are equal."""
    for index, source in enumerate(sources):
        text(folder, f"s{index}.m", source)
    octave(
        folder,
        f"""1; function X = one(file), source(file); end
        warning off; found = struct();
        for i = 0:{len(sources) - 1}
            try, found.(sprintf('s%d', i)) = full(double(one(sprintf('s%d.m', i)))); end
        end
        save -v7 found.mat -struct found""",
    )
    found, was_read = scipy.io.loadmat(folder / "found.mat"), []
    for index, source in enumerate(sources):
        theirs = found.get(f"s{index}")
        try:
            variables = read_script(folder / f"s{index}.m").variables()
            ours = next((variable.value for variable in variables if variable.name == "X"), None)
        except InputError:
            ours = None
        if ours is not None and theirs is not None:
            scale = np.abs(theirs).max(initial=1)
            np.testing.assert_allclose(
                ours, theirs, 1e-13, 1e-14 * scale, err_msg=source, strict=True
            )
        was_read.append((theirs is not None, ours is not None))
    return was_read


def test_generated_scripts(tmp_path):
    rng = random.Random(0)
    sources = [f"{scripts.PREAMBLE}X = {spaces};" for spaces in SPACES]
    read = compare(tmp_path, sources + [scripts.script(rng) for _ in range(1000)])
    assert read[: len(SPACES)] == [(True, True)] * len(SPACES)
    assert (False, True) not in read
    # The rest divide by zero, or have an `if`, a ++ or a power of a power with a sign.
    assert read.count((True, True)) > 0.8 * sum(by_octave for by_octave, _ in read) > 600


def test_damaged_scripts(tmp_path):
    """A line that would stop Octave but cannot touch X is skipped, so singlq may read more."""
    rng = random.Random(1)
    sources = [scripts.damaged(rng, scripts.script(rng)) for _ in range(1000)]
    assert compare(tmp_path, sources).count((True, True)) > 50


def test_the_arguments_at_a_call(tmp_path):
    """Whenever Octave reaches a call that singlq has read, the arguments are the same."""
    rng, count = random.Random(2), 150
    for index in range(count):
        text(tmp_path, f"s{index}.m", scripts.DESIGN + "\n".join(scripts.design(rng)))
    octave(
        tmp_path,
        f"""1; function one(file), source(file); end
        function G = ss(A, B, C, D), G = struct('A', A, 'B', B, 'C', C, 'D', D); end
        function [A, B, C, D] = ssdata(G), [A, B, C, D] = deal(G.A, G.B, G.C, G.D); end
        function [K, S, E] = lqr(varargin)
            global seen index; [K, S, E] = deal(0); given = varargin;
            if isstruct(given{{1}}), given = [{{given{{1}}.A, given{{1}}.B}}, given(2:end)]; end
            callers = dbstack(); seen(end + 1, :) = {{index, callers(2).line, given}};
        end
        global seen index; seen = cell(0, 3); Q = [7 0; 0 8]; save saved.mat Q
        for index = 0:{count - 1}, one(sprintf('s%d.m', index)); end
        save -v7 seen.mat seen""",
    )
    ours = {
        (index, call.line): call.matrices
        for index in range(count)
        for call in read_script(tmp_path / f"s{index}.m").calls
    }
    was_read = {}
    for index, line, given in scipy.io.loadmat(tmp_path / "seen.mat")["seen"]:
        place = index.item(), line.item()
        was_read[place] = bool(ours[place])
        if ours[place]:
            for found, theirs in zip(ours[place].values(), given[0], strict=True):
                np.testing.assert_allclose(found, theirs, 1e-13, err_msg=str(place), strict=True)
    # The rest depend on a block, on rand, or on what eval or load may have changed.
    assert 100 < sum(was_read.values()) < len(was_read)


def test_what_octave_saves(tmp_path):
    octave(
        tmp_path,
        r"""
        A = sparse([0 1.5 0; -2 -.25 1; 0 3 -4]); B = int8([0; 0; 2]); Q = diag([9 0 1]);
        note = "two lines\n# name: R\n# type: scalar\n1"; rows = ['ab'; 'cd']; none = '';
        cells = {1, struct('R', 1); 'x', {2}}; many = struct('R', {1, 2}); z = 1i; t = 0:0.5:4;
        f = @(x) x + z; cube = ones(2, 2, 2); global g; g = true;
        w.flags = sparse([true false]); w.inner.grid = uint16([1 2 3; 4 5 6]); w.third = 1/3;
        save all.mat; save all.txt
        save -binary binary.mat A; save -hdf5 hdf5.mat A; save -zip zip.mat A
        save -v7 v7.mat A B Q t
        mkdir folder; save folder/A.txt A; save folder/B.txt B; save folder/Q.txt Q
        """,
    )
    for name in "all.mat", "all.txt", "folder", "v7.mat":
        assert_has(quietly(tmp_path / name), **PLANT)
    values = {variable.name: variable for variable in matlab.read_variables(tmp_path / "all.mat")}
    assert values["w.inner.grid"].value.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert dense(values["w.flags"].value).tolist() == [[1, 0]]
    assert values["w.third"].value == [[1 / 3]]
    for name in "binary", "hdf5", "zip":
        with pytest.raises(InputError, match=rf"Octave's .*\(-{name}\).*save\('-v7'"):
            load(tmp_path / f"{name}.mat")
