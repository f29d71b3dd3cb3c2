"""MATLAB's syntax, in scripts and in YAML."""

import numpy as np
import pytest

from singlq import InputError, load
from tests.io.files import PLANT, A, B, Q, assert_has, quietly, text

SCRIPT = "A = [0 1.5 0; -2 -.25 1; 0 3 -4];\nB = [0 0 2]';\nQ = diag([9 0 1]);\n"


def test_a_script_as_people_write_them(tmp_path):
    script = """\
%% The rig; it's 100% made up
clear all; close all; clc
format long
%{
R = 5;
%}
p.m = 4; k = 8; c = 1;  r = 1.5; % a radius
A = [0      r  0      % the position
     -k/p.m -c/p.m ... the speed
     1
     0, 2*r, -2^2];
n = size(A, 1);
B = zeros(n, 1); B(3) = 2;
Q = blkdiag(3^2, 0, eye(1));
sys = ss(A, B, eye(n), zeros(n, 1));
K = lqr(A, B, Q, 1e-6); disp('R = 1; % no'), fprintf("%d\\n", n)
for i = 1:3
    if i > 1, y(i) = A(i, end)'; else, disp done; end
end
plot(y, 'r--'); grid on
return
R = 1;
"""
    assert_has(quietly(text(tmp_path, "p.m", script), "weights"), **PLANT)


def test_a_second_order_model(tmp_path):
    script = """M = [2 1; 1 1]; C = eye(2); K = [3 0; 0 1];
    A = [zeros(2) eye(2); -M\\K -inv(M)*C]; B = [0; 0; M\\[1; 0]]; Q = eye(4);"""
    with pytest.warns(UserWarning, match="C .* since A or B is computed from it"):
        problem = load(text(tmp_path, "p.m", script))
    np.testing.assert_allclose(problem.A[2:], [[-3, 1, -1, 1], [3, -2, 1, -2]], rtol=1e-14)


def test_a_resistance_is_no_weight_until_it_is_set_again(tmp_path):
    script = "R = 2; L = 4; a1 = -R/L; A = a1; B = 1/L; Q = 1;"
    with pytest.warns(UserWarning, match=r"R .* since A or B is computed from it.*--names R=R"):
        assert load(text(tmp_path, "p.m", script)).R == 0
    assert quietly(text(tmp_path, "p.m", f"{script} R = 3;")).R == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("A = expm(A);", "A cannot be read: line 4: expm is not"),
        ("k = rand; B = k*B;", "line 4: k is not known: line 4: rand"),
        ("[A, B] = c2d(A, B, 0.1);", "line 4"),
        ("[V, E] = eig(A);", "line 4.*--names E=none"),
        ("if flag, R = 1; end", "line 4: singlq does not follow the if"),
        ("if flag R = 1; end", "line 4"),
        ("if flag, else R = 1; end", "line 4"),
        ("for R = 1:2, end", "line 4"),
        ("if flag, return, end; R = 1;", "may have ended at line 4"),
        ("if flag, clear Q; end", "line 4"),
        ("if flag", "line 4: this if has no end"),
        ("A(0, 1) = 1;", "line 4: an index is outside"),
        ("A(:, end) = [];", "line 4"),
        ("Q *= 2;", "line 4"),
        ("Q ./= 2;", "line 4"),
        ("Q(1)++;", "line 4"),
        ("x = (Q = 2);", "line 4"),
        ("x = Q = 2;", "line 4"),
        ("global R", "line 4"),
        ("load weights.mat", "line 4: load could set any matrix"),
        ("eval('R = 1');", "line 4: eval could set"),
        ("set(A, 'a', 1)", "A cannot be read: line 4"),
        ("more_weights", "line 4: more_weights could set"),
        ("if flag more_weights(), end", "line 4: more_weights could set"),
        ("function y = diag(x)", "line 4: the script defines its own diag"),
        ("R = 2i;", "line 4: 2i is not a finite real number"),
        ("R = sqrt(-1);", "line 4: the result is not a finite real"),
        ("R = 2^-1^2;", "line 4: put brackets"),
        ("R = [1 2; 3];", "line 4: the rows have 1 and 2 entries"),
        ("R = [1", r"line 4: \[ is not closed"),
        ("clear Q", "the cost is missing"),
        ("R = zeros(1e9);", "line 4: .* past the limit"),
        ("R = 1:1e15;", "past the limit"),
        ("R = ones(1e5, 1) + ones(1, 1e5);", "past the limit"),
        ("R = ones(1000)^1e300;", "past the limit"),
        ("R = 1;" + "R = [R R];" * 60, "past the limit"),
        ("R = " + "(" * 5000, "past the limit"),
        ("%" * 2**22, "past the limit"),
        ("x = 1;" * 50_001, "past the limit"),
        ("a" + ".a" * 50 + " = 1", "past the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_line_that_could_touch_the_problem_is_refused(tmp_path, line, message):
    with pytest.raises(InputError, match=rf"p\.m: .*{message}"):
        load(text(tmp_path, "p.m", SCRIPT + line))


def test_a_sample_time_in_a_model_is_seen(tmp_path):
    with pytest.warns(UserWarning, match=r"G\.Ts = 0\.1 may be a sample time"):
        load(text(tmp_path, "p.m", f"{SCRIPT}G = ss(A, B, [1 0 0], 0, 0.1);"), "weights")
    with pytest.raises(InputError, match="discrete-time"):
        load(text(tmp_path, "p.m", "G = tf(1, [1 -0.5], 0.1);"))


def test_the_variables_of_a_function_are_its_own(tmp_path):
    function = "function R = weight()\n  R = 1; if R, R = 2; end\nend\n"
    for script in SCRIPT + function, f"1;\n{function}{SCRIPT}":
        assert_has(quietly(text(tmp_path, "p.m", script)), **PLANT)
    with pytest.raises(InputError, match="line 1: this is a function"):
        load(text(tmp_path, "p.m", function))


def test_a_script_is_never_run(tmp_path):
    line = f"system('touch {tmp_path}/ran'); x = __import__('os').mkdir('{tmp_path}/ran');"
    assert_has(quietly(text(tmp_path, "p.m", SCRIPT + line)), **PLANT)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "typed",
    [
        "[0 1.5 0; -2 -.25 1; 0 3 -4]",
        "[0, 1.5, 0; -2, -.25, 1; 0, 3, -4]",
        "[0 1.5 0\n    -2 -.25 1\n    0 3 -4]",
        "[0 1.5 0; -k/m -c/m 1; 0 3 -m]",
        '"[0 -2 0; 1.5 -.25 3; 0 1 -4]\'"',
        "|\n  0 1.5 0\n  -2 -.25 1\n  0 3 -4",
        "[[0, 1.5, 0], [-k/m, -c/m, 1], [0 3 -4]]",
        "\n- 0 1.5 0\n- [-2, -1/m, c]\n- [0, 3, -4]",
    ],
)
def test_matlab_syntax_in_yaml(tmp_path, typed):
    yaml = f"name: it's [a] rig\nrig:\n  m: 4\nk: 2*rig.m\nc: 1\nA: {typed}\nB: [0 0 2]\n"
    yaml += "Q: diag([k+1 0 c])"
    assert_has(quietly(text(tmp_path, "p.yaml", yaml)), A=A, B=B, Q=Q)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("[0 1; -k 0]", "line 2: k is not an earlier variable"),
        ("[0 1; 0 0]'", "may need quotes"),
        ("zeros(1e9)", "past the limit"),
        ("\n- 0,5\n- 1,5", "'0,5' could be one number or several"),
        ("'1]; [2'", "brackets do not match"),
    ],
)
def test_bad_matlab_syntax_in_yaml(tmp_path, typed, message):
    with pytest.raises(InputError, match=message):
        load(text(tmp_path, "p.yaml", f"B: [0, 1]\nA: {typed}\nQ: eye(2)\nk: 1"))
