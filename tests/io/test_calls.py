"""The problem of a script is the arguments of its call of lqr."""

import json
import warnings

import numpy as np
import pytest
import scipy.linalg

from singlq import InputError, load, lqr
from singlq.io.load import read_problem
from tests.io.files import PLANT, A, B, C, Q, assert_has, quietly, text
from tests.oracles.problems import SHARED, needs_shared

# Lines 1 and 2.
RIG = "A = [0 1.5 0; -2 -.25 1; 0 3 -4]; B = [0 0 2]'; C = [3 0 0];\nQ = diag([9 0 1]); R = 2;\n"
CALL = "K = lqr(A, B, Q, R);\n"
DESIGN = "\nfunction K = f(A, B, Q, R)\n" + CALL + "end"
REGULAR = PLANT | {"R": 2}


def script(folder, content):
    return text(folder, "p.m", content)


@pytest.mark.parametrize(
    "content",
    [
        RIG + "[K, S, E] = lqr(A, B, Q, R); dt = 0.1; r = ones(1, 9); Q = eye(3); R = 1e-3;",
        RIG + "F = A; G = B; clear A B Q R\nK = -lqr(F, G, C'*C + diag([0 0 1]), 4/2, 0);",
        RIG + "K = lqr (A, B, ... the plant\n Q, R, []);",
        RIG + "P = care(A, B, Q, R, 'report'); X = icare(A, B, Q, R, [], [], []);" + CALL,
        RIG + "K = lqr2(A, B, Q, R); L = lqe(A, B, C, 1, 1); Kd = dlqr(A, B, 2*Q, R);",
        RIG + "G = ss(A, B, C, 0, 'StateName', {'x' 'v' 'i'}); H = ss(G); K = lqr(H, Q, R);",
        RIG + "G = ss(2*A, B, C, []); G.a = A; G.InputName = 'u'; K = lqr(G.A, G.b, Q, R);",
        RIG + "[F, G, ~, D] = ssdata(ss(A, B, eye(3), 0)); K = lqr(F, G, Q, R, D);",
        RIG + "w = struct('Q', Q); w.R = R; clearvars -except A B w\nK = lqr(A, B, w.Q, w.R);",
        "clear(); load log.mat\nsettings\nif x, clear; end\n" + RIG + "nexttile\nzoom on\n" + CALL,
        RIG + CALL + "load log.mat\nreport\ndisp('not closed)\nx = [1 2);\nend",
        RIG + 'cd("C:\\"); x = [1; ...\n% none\n2];\n' + CALL,
        RIG + "if rank(ctrb(A, B)) < 3, R = 5; else\n" + CALL + "end",
        RIG + "for i = 1:3\n W = Q; K = lqr(A, B, W, R); W = i*W;\nend",
        RIG + "if nargin, return, end\nR = 2;\n" + CALL + "return\nK = lqr(A, B, Q, 7);",
        RIG + "show\n" + CALL + "function tf = show\n R = 1; tf = 1;\nend\nfunction norm\nend",
        "function K = design(x0)\n" + RIG + CALL + "function y = other\nR = 1;",
        RIG + "load log.mat t y\nload('log.mat', 'u');\n" + CALL,
        RIG + "K = f(ss(A, B, C, 0), rand, Q, 1);\nfunction K = f(G, ~, W, r)\nK = lqr(G, W, 2*r);",
        RIG + "g = @(x) f(x, A, B, Q); Q = 1;\nfunction K = f(x, A, B, Q)\nK = lqr(A, B, Q, 2);",
        RIG + CALL + "lqr = [1 2]; x = lqr(1); y = other.care(1); % lqr(A, B, Q, 1)",
    ],
)
def test_only_the_call_matters(tmp_path, content):
    assert_has(quietly(script(tmp_path, content)), **REGULAR)


def test_the_account_names_the_line_and_a_scalar_weight(tmp_path):
    path = script(tmp_path, RIG + "\nK = lqr(A, [B C'], 3, R);")
    assert_has(quietly(path), A=A, B=np.hstack([B, C.T]), Q=3 * np.eye(3), R=2 * np.eye(2))
    assert read_problem(path).account[1:] == (
        "  Read from the call of lqr on line 4: A (3 × 3), B from [B,C'] (3 × 2), "
        "Q from 3 (3 × 3), R (2 × 2).",
        "  Q is the scalar 3 times the identity.",
        "  R is the scalar 2 times the identity.",
    )


def test_lqi_integrates_the_error(tmp_path):
    problem = quietly(script(tmp_path, "K = lqi(ss(-1, 2, 3, 4), diag([5 6]), 7, [1; 0]);"))
    assert_has(problem, A=[[-1, 0], [-3, 0]], B=[[2], [-4]], Q=np.diag([5, 6]), R=7, N=[[1], [0]])


@pytest.mark.parametrize("plant", ["ss(A, B, H, [1; 2])", "A, B, H, [1; 2]"])
def test_lqry_weights_the_output(tmp_path, plant):
    call = f"H = [C; 1 1 1]; K = lqry({plant}, [2 1; 1 3], R, [0.5; -1]);"
    problem = quietly(script(tmp_path, RIG + call))
    for *x, u in np.random.default_rng(0).normal(size=(12, 4)):
        y = np.array([3 * x[0] + u, sum(x) + 2 * u])
        theirs = y @ [[2, 1], [1, 3]] @ y + 2 * u**2 + 2 * u * y @ [0.5, -1]
        ours = x @ problem.Q @ x + 2 * u * (x @ problem.N) + problem.R * u**2
        assert ours.item() == pytest.approx(theirs, rel=1e-12)


@pytest.mark.parametrize(
    "call",
    ["care(A, B, Q, 1, S, E)", "icare(A, B, Q, [], S, E, 0)", "lqr(dss(A,B,C,0,E), Q, 1, S)"],
)
def test_a_cross_weight_and_a_descriptor_give_the_gain_of_the_call(tmp_path, call):
    S, E = np.array([[1], [0], [0.5]]), np.array([[2, 1, 0], [0, 1, 0], [0, 1, 4.0]])
    X = scipy.linalg.solve_continuous_are(A, B, Q, 1, E, S)
    path = script(tmp_path, f"{RIG}S = [1; 0; .5]; E = [2 1 0; 0 1 0; 0 1 4]; X = {call};")
    np.testing.assert_allclose(lqr(quietly(path)).K, B.T @ X @ E + S.T, rtol=1e-9)


def test_of_several_calls_the_last_regulator_is_read(tmp_path):
    calls = "K = lqr(A, B, ...\nQ, 5);\n" + CALL + "L = lqr(A', C', Q, 1)';\n"
    path = script(tmp_path, RIG + calls + "Kd = lqr(c2d(ss(A, B, C, 0), 0.1), Q, R);")
    with pytest.warns(UserWarning, match="line 5 is read, but .* on lines 3, 6, 7.* --line 5"):
        assert_has(load(path), **REGULAR)
    for line in 3, 4:
        assert_has(load(path, line=line), **PLANT, R=5)
    assert_has(load(path, line=6), A=A.T, B=C.T, Q=Q, R=1)
    for line, message in {2: "line 2 has no call.* lines 3, 5, 6, 7", 7: "discrete time"}.items():
        with pytest.raises(InputError, match=message):
            load(path, line=line)
    with pytest.raises(InputError, match="give line alone"):
        load(path, "weights", line=5)
    with pytest.raises(InputError, match="this is no script"):
        load(text(tmp_path, "p.yaml", "A: 1"), line=1)


def test_names_or_a_cost_go_by_the_variables_at_the_end(tmp_path):
    path = script(tmp_path, RIG + CALL + "R = 3;")
    assert_has(quietly(path, "weights"), **PLANT, R=3)
    assert_has(quietly(path, C="C"), A=A, B=B, C=C)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("for i = 1:3, K = lqr(A, B, Q, i); end", "lqr on line 3 .* the for of line 3"),
        ("while x\nK = lqr(A, B, Q, R);\nR = 2*R;\nend", "line 4 .* R is not known: line 5"),
        ("for i = 1:3\nK = lqr(A, B, Q, R);\nload next.mat\nend", "line 5: load could set"),
        ("if x, R = 1; end\n" + CALL, "line 4 .* the if of line 3"),
        ("try, R = 1; f(1); catch, " + CALL + "end", "the try of line 3"),
        ("load weights.mat\n" + CALL, "line 3: load could set"),
        ("load weights.mat x R\n" + CALL, "R is not known: line 3: load"),
        ("load -mat weights\n" + CALL, "line 3: load could set"),
        ("load('weights.mat', 'R*');\n" + CALL, "line 3: load could set"),
        ("f(A, B, Q, 1); f(A, B, Q, 2);" + DESIGN, "A is not known: line 4: it is an argument"),
        ("g = @(R) f(A, B, Q, R);" + DESIGN, "R is not known: line 4"),
        ("f(A, B, Q, c{:}, 1);" + DESIGN.replace("Q, R", "Q, x, R", 1), "R is not known: line 4"),
        ("for R = 1:2, f(A, B, Q, R); end" + DESIGN, "R is not known: line 4"),
        ("tune\nA = 1; B = 1; R = 1; Q(1, 1) = 1;" + CALL, "Q is not known: line 3: tune"),
        ("pi = 3; tune\nK = lqr(1, 1, 1, pi);", "pi is not known"),
        ("x = 'a;\n" + CALL, "line 3: a quote is not closed"),
        ("K = lqr(A, B, Q, R", r"line 3: \( is not closed"),
        ("f = @(R) lqr(A, B, Q, R);", "anonymous function"),
        ("global R; R = 1; f(1);\n" + CALL + "function f(x)\nglobal R\nR = x;", "R is not known"),
        ("f(1);\n" + CALL + "function f(x)\nassignin('caller', 'R', x)", "f could set"),
        (CALL + "function K = lqr(A, B, Q, R)", "line 4: the script defines its own lqr"),
        ("G = ss(A, B, C, 0); set(G, 'a', -A); K = lqr(G, Q, R);", "G.* not"),
        ("G = ss(A, B, C, 0, 'InputDelay', 1); K = lqr(G, Q, R);", "call of ss is not understood"),
        ("K = lqr(ss(tf(1, [1 2 3 4])), Q, R);", "which states MATLAB chooses"),
        ("K = lqr(A, B, Q, eye(2));", r"its R must be 1 × 1, but eye\(2\) is 2 × 2"),
        ("K = lqr(A, B, Q);", "too few arguments"),
        ("X = icare(A, B, Q, R, [], [], Q);", "with a G"),
        ("X = icare(A, B, Q, R, [], [], [], 'anti');", "too many arguments"),
        (CALL + "K = lqr(A, B, Q, rand);", "line 4 .* rand .* with --line 3"),
        ("K = dlqr(A, B, Q, R);", "dlqr on line 3 is for discrete time"),
        ("K = lqr(ss(A, B, C, 0, 0.1), Q, R);", "lqr on line 3 is for discrete time"),
        ("L = kalman(G, Q, R);", "kalman on line 3 designs an estimator.* --cost"),
        ("L = lqr(A', C', Q, R);", "estimator.* with --line 3"),
        ("K = lqr(zeros(4000), ones(4000, 1), 1, 1);", "past the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_call_that_is_not_read_is_named_in_the_refusal(tmp_path, lines, message):
    with pytest.raises(InputError, match=rf"p\.m: the call of .*{message}") as caught:
        load(script(tmp_path, RIG + lines))
    assert "R=none" not in str(caught.value)


@pytest.mark.parametrize(
    ("call", "advice"),
    [("lqr(A, B, Q, rand)", 2), ("lqry(A, B, C, 0, 1, rand)", 1), ("lqr(A, B, Q, eye(2))", 0)],
)
def test_saving_the_arguments_is_advised_only_where_it_gives_the_problem(tmp_path, call, advice):
    with pytest.raises(InputError) as caught:
        load(script(tmp_path, f"{RIG}K = {call};"))
    assert [x in str(caught.value) for x in ("mat2str", ".mat file")] == [advice > 0, advice > 1]


def test_a_nested_function_shares_its_variables(tmp_path):
    content = f"function main\n{RIG}retune(1);\n{CALL}function retune(x)\nR = x;\nend\nend"
    with pytest.raises(InputError, match="R is not known: line 4"):
        load(script(tmp_path, content))


@pytest.mark.parametrize("call", ["lqr(A, B, Q, rand)", "dlqr(A, B, Q, 1)", "lqe(A, B, B', 1, 1)"])
def test_a_call_that_is_not_read_is_named_in_a_warning(tmp_path, call):
    with pytest.warns(UserWarning, match=f"call of {call[:3]}.* on line 3.* by their names"):
        assert_has(load(script(tmp_path, f"{RIG}clear C; K = {call};")), **REGULAR)


@needs_shared
def test_the_shared_samples():
    for name, expected in json.loads((SHARED / "scripts" / "expected.json").read_text()).items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                problem = load(SHARED / "scripts" / name)
                said = [str(warning.message) for warning in caught]
            except InputError as error:
                problem, said = None, [str(error)]
        for word in expected.get("message_names", []):
            assert word in " ".join(said).replace(str(SHARED / "scripts" / name), ""), name
        if "A" in expected:
            assert bool(said) == expected.get("warns", False), name
            for role in "ABQNR":
                np.testing.assert_allclose(problem.matrices[role], expected[role], rtol=1e-14)
