import json
import unicodedata
import warnings

import pytest

from singlq import InputError
from singlq.study.load import load_study
from singlq.study.schema import StudyFile
from tests.support.commands import CHECKOUT
from tests.support.studies import SMALL, write_study

TEXT = """\
name: demo  # δ
sweeps:
  a:
    family: nilpotent
    n: [10, 5]
    delta: {logspace: [-12, -6, 7]}
    tol: 1e-6
"""


def load_text(folder, text, encoding="utf-8"):
    (folder / "s.yaml").write_bytes(text.encode(encoding))
    return load_study(folder / "s.yaml")


def test_defaults_and_exact_powers_of_ten(tmp_path):
    study = load_text(tmp_path, TEXT)
    assert study.results_url == "results/demo"
    assert study.sweeps["a"].settings() == {
        "family": ["nilpotent"],
        "method": ["staircase"],
        "n": [5, 10],
        "delta": [1e-12, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6],
        "tol": [1e-6],
        "seeds": 8,
        "noise": "uniform",
    }


def test_a_float_that_has_drifted_is_the_same_point(tmp_path):
    study = load_study(write_study(tmp_path, SMALL | {"delta": 3 * 0.1}))
    assert study.sweeps["a"].delta == [0.3]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    saved = load_text(tmp_path, TEXT.replace("\n", line_end), encoding)
    assert saved.resolved() == load_text(tmp_path, TEXT).resolved()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"detla": 1}, "sweeps.a: unknown key 'detla'; did you mean 'delta'"),
        ({"family": "scalardrift"}, "did you mean 'scalar_drift'"),
        ({"method": "stairs"}, "did you mean 'staircase'"),
        ({"noise": "gauss"}, "did you mean 'gaussian'"),
        ({"delta": [1e-3, -1e-3]}, "sweeps.a.delta: .* 0, not -0.001"),
        ({"delta": "1,5e-3"}, "write decimals with a point"),
        ({"delta": [0.1, 0.1]}, "listed twice"),
        ({"delta": []}, "sweeps.a.delta"),
        ({"delta": float("nan")}, "finite"),
        ({"delta": {"logspace": [1, 2]}}, "first exponent"),
        ({"tol": 0}, "sweeps.a.tol"),
        ({"n": 1}, "sweeps.a.n: rank_one_cost has no problem of size 1"),
        ({"n": 2.5}, "sweeps.a.n"),
        ({"n": True}, "sweeps.a.n"),
        ({"n": 2000, "method": "exact"}, "limited to"),
        ({"seeds": 0}, "sweeps.a.seeds"),
        ({"seeds": [1, -1]}, "sweeps.a.seeds"),
        ({"seeds": 10**12}, "24,000,000,000,000 points .* past the limit"),
    ],
)
def test_a_bad_sweep_is_named_with_its_cause(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"s\.yaml: .*{message}"):
        load_study(write_study(tmp_path, SMALL | change))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "no content"),
        ("- 1", "a mapping"),
        ("name: a", "'sweeps' is missing"),
        (TEXT + "    n: 3", "'n' appears twice"),
        (TEXT.replace("    ", "\t"), "line 4: .* not tabs"),
        (TEXT + "ouput: here", "did you mean 'output'"),
        (TEXT + "output: s3://key:hunter2@bucket", "credentials"),
        (TEXT + "output: nope://bucket", "no protocol"),
        (TEXT + "output: !!python/object/apply:os.getcwd []", "not valid YAML"),
        (TEXT + "cluster: {scheduler: a, class: slurm}", "only one of"),
        (TEXT + "cluster: {class: slurm, adapt: {minimum: 1}}", "maximum"),
        (TEXT + "cluster: {options: {password: hunter2}}", "go with 'class'"),
        (TEXT + "cluster: {options: {password: hunter2]", "line 8"),
        (TEXT.replace("demo", "cache"), "taken by the cache"),
    ],
)
def test_a_bad_file(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load_text(tmp_path, text)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("name", ["<script>", "../up", "=1+1", "-1", "@a", "a/b", "..", "{x}"])
def test_a_name_that_a_page_path_or_cell_would_act_on_is_refused(tmp_path, name):
    for sections in (
        {"sweeps": {name: SMALL}},
        {"families": {name: {"file": "plant.json"}}},
        {"sweeps": {"a": SMALL | {"family": name}}},
    ):
        with pytest.raises(InputError, match="is not allowed"):
            load_study(write_study(tmp_path, **sections))
    with pytest.raises(InputError, match="is not allowed"):
        load_text(tmp_path, TEXT.replace("demo", json.dumps(name)))


def test_names_give_a_plants_matrices_their_roles(tmp_path):
    plant = {"F": [[-3]], "B": [[5]], "G": [[2]], "Q": [[1]]}
    (tmp_path / "plant.json").write_text(json.dumps(plant))
    families = {"rig": {"file": "plant.json", "names": {"A": "F", "B": "G"}}}
    study = load_study(write_study(tmp_path, {"family": "rig", "delta": 0}, families=families))
    problem = study.sweeps["a"].families["rig"].problem
    assert (problem.A.tolist(), problem.B.tolist()) == ([[-3]], [[2]])


def test_the_published_schema_is_the_models():
    published = json.loads((CHECKOUT / "workflow" / "study.schema.json").read_text())
    assert published == StudyFile.model_json_schema(), "run: make schema"


@pytest.mark.parametrize("name", ["Überhitzer", "U\u0308berhitzer", "पनडुब्बी", "锅炉-2"])
def test_a_name_may_be_in_any_script(tmp_path, name):
    study = load_text(tmp_path, TEXT.replace("demo", name).replace("  a:", f"  {name}:"))
    assert [study.name] == list(study.sweeps) == [unicodedata.normalize("NFC", name)]


@pytest.mark.parametrize(
    ("ends", "advice"),
    [("1e-12, 1e-3", r"write \[-12, -3, 7\]"), ("0, 0.5", "from 1 to 3.162"), ("0.01, 1", "-2, 0")],
)
def test_a_logspace_of_values_is_warned_of(tmp_path, ends, advice):
    with pytest.warns(UserWarning, match=f"sweeps.a.delta: logspace takes exponents.*{advice}"):
        load_text(tmp_path, TEXT.replace("-12, -6", ends))
    with warnings.catch_warnings(action="error"):
        load_text(tmp_path, TEXT.replace("-12, -6", "-3, 0.5"))
