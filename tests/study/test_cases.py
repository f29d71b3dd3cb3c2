"""Tables of cases and samples, as a study is loaded."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

from singlq import InputError, Problem
from singlq.study.load import load_study
from tests.support.in_process import dict_study

RIGS = [["Zoë's rig", 1, 8.5], ["#2", 2.5, 10], ["=B2; <b>", 0.125, 1e-3]]
CSV = "rig,mass,spring\nZoë's rig,1,8.5\n#2,2.5,10\n=B2; <b>,0.125,1e-3\n"
GERMAN = 'rig;mass;spring\nZoë\'s rig;1,0;8,5\n#2;2,5;10\n"=B2; <b>";0,125;1,0E-03\n'


def cart(mass, spring, gear=1):
    return Problem([[0, 1], [-spring / mass, 0]], [0, gear / mass], np.eye(2), R=1)


def loaded(folder, function=cart, **sweep):
    study = dict_study(folder, {"family": "f"} | sweep, families={"f": {"python": function}})
    return load_study(study).sweeps["a"]


def from_text(folder, text, encoding="utf-8", **sweep):
    (folder / "rigs.csv").write_bytes(text.encode(encoding))
    return loaded(folder, cases=folder / "rigs.csv", **sweep)


def rows_of(sweep):
    columns = [sweep.coordinates()[name][1].tolist() for name in ("rig", "mass", "spring")]
    return [list(row) for row in zip(*columns, strict=True)]


def codes_of(sweep):
    return sweep.case_codes.tolist()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CSV, "utf-8-sig"),
        (CSV.replace("ë", "e\u0308").replace("\n", "\r"), "utf-8"),
        (CSV.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CSV.replace(",", " | "), "utf-8"),
        ("sep=;\nPrüfstände, mass in kg;;\n;;\n" + GERMAN + ";;\n", "cp1252"),
        ('# mass, 5" rigs\n' + CSV.replace("\n#2", "\n\n# gone,1,2\n#2"), "utf-8"),
        (CSV.replace("mass,spring", "Mass (kg),SPRING [N/m]"), "utf-8"),
        (CSV.replace("spring\n", "spring\n,kg,N/m\n"), "utf-8"),
        (pd.DataFrame(RIGS, columns=["rig", "mass", "spring"]).to_csv(), "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, text, encoding):
    sweep = from_text(tmp_path, text, encoding)
    assert rows_of(sweep) == RIGS
    assert list(sweep.cases.labels) == ["rig"]
    assert codes_of(sweep) == codes_of(from_text(tmp_path, CSV))


@pytest.mark.parametrize(
    ("text", "masses"),
    [
        ("mass\n1,5\n2\n", [1.5, 2]),
        ("# mass gear\n1.5e+00  1\n 2.0e+00 1 \n", [1.5, 2]),
        ('note,mass\n"two\nlines",1.5\n,2\n', [1.5, 2]),
    ],
)
def test_narrow_tables_and_cells_of_several_lines(tmp_path, text, masses):
    assert (
        from_text(tmp_path, text, parameters={"spring": 1}).cases.values["mass"].tolist() == masses
    )


def test_a_workbook_a_list_and_a_frame_are_the_same_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Nothing but notes"])
    sheet = book.create_sheet("Rigs")
    for row in ["Fleet"], [], ["rig", "mass", "spring"], *RIGS:
        sheet.append([None, *row])
    sheet["B6"].data_type = "s"
    book.save(tmp_path / "rigs.xlsx")
    frame = pd.DataFrame(RIGS, columns=["rig", "mass", "spring"])
    forms = [tmp_path / "rigs.xlsx", frame, frame.set_index("rig"), frame.to_dict("records")]
    for cases in forms:
        sweep = loaded(tmp_path, cases=cases)
        assert rows_of(sweep) == RIGS
        assert codes_of(sweep) == codes_of(from_text(tmp_path, CSV))
    book.copy_worksheet(sheet).title = "Old"
    book.save(tmp_path / "rigs.xlsx")
    with pytest.raises(InputError, match=r"Rigs or Old\. Name one, as in 'rigs\.xlsx:Rigs'"):
        loaded(tmp_path, cases=tmp_path / "rigs.xlsx")
    assert rows_of(loaded(tmp_path, cases=f"{tmp_path}/rigs.xlsx:Rigs")) == RIGS


def test_a_row_has_the_code_of_the_same_point_of_a_grid(tmp_path):
    grid = loaded(tmp_path, parameters={"gear": [1, 3], "spring": [8, 9.5], "mass": [0.3, 2]})
    rows = [{"mass": 2.0, "spring": 9.5}, {"spring": 8, "mass": 3 * 0.1}]
    table = loaded(tmp_path, cases=rows, parameters={"gear": [1, 3]})
    assert (table.dimensions[2:4], table.shape[2:4]) == (("case", "gear"), (2, 2))
    for index, code in enumerate(codes_of(table)):
        assert grid.case(codes_of(grid).index(code)) == table.case(index)
    assert table.case(2) == {"mass": 0.3, "spring": 8, "gear": 1}


def test_repeated_rows_are_each_a_case_and_odd_columns_are_labels(tmp_path):
    text = "Case,serial no.,mass,spring\na,007,1,2\nb,008,1,2\nb,008,1,2\n"
    with pytest.warns(UserWarning, match="case 2 repeats case 1. Each is counted"):
        sweep = from_text(tmp_path, text)
    assert len(set(codes_of(sweep))) == 3
    labels = {name: column.tolist() for name, column in sweep.cases.labels.items()}
    assert labels == {"Case_label": ["a", "b", "b"], "serial_no": ["007", "008", "008"]}
    with pytest.warns(UserWarning, match="takes no 'gaer'.* gear keeps its default"):
        from_text(tmp_path, "mass,spring,gaer\n1,2,3\n")
    with pytest.warns(UserWarning, match="its last row, 'Total', is taken for a case"):
        from_text(tmp_path, "rig,mass,spring\na,1,2\nTotal,1,2\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mass,spring\n1,2\n,3\n", "line 3: mass has no value"),
        ("mass,spring\n1,2\n#N/A,3\n", "line 3: mass has no value"),
        ("mass,spring\n1,2\n2,3\n2 kg,3\n", "line 4, mass: '2 kg' is text, where other rows have"),
        ("mass,spring\n1,inf\n", "line 2, spring: inf is not .* finite"),
        ("mass,spring\n=1+1,2\n", "line 2, mass: .* formula"),
        ("mass,spring\n1,5,2,5\n", "line 2 has 4 cells.* decimals with a point"),
        ("mass;spring\n1.250;2\n", "could be for decimals or for thousands"),
        ("mass;spring\n1 250;2\n", "line 2, mass: '1 250' is not a number"),
        ('mass,spring,rig\n1,2,"a\n3,4,b\n', "line 2 opens a quotation mark"),
        ("mass,spring\n", "no rows below its header"),
        ("1,2\n3,4\n", "no column is named for an argument"),
        ("mass,Mass (lb),spring\n1,2,3\n", "two columns are named for 'mass'"),
        ("mass,spring,delta\n1,2,3\n", "delta is the same for every case"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"sweeps\.a\.cases: .*rigs\.csv: .*{message}"):
        from_text(tmp_path, text)


def test_a_sample_follows_its_distributions_and_only_grows(tmp_path):
    parameters = {
        "mass": {"loguniform": [1e-3, 10]},
        "spring": {"normal": [8, 0.5]},
        "gear": {"uniform": [-1, 3]},
    }
    large = loaded(tmp_path, parameters=parameters, samples=512)
    laws = stats.loguniform(1e-3, 10), stats.norm(8, 0.5), stats.uniform(-1, 4)
    for name, law in zip(parameters, laws, strict=True):
        # One value in each of 512 equally likely intervals, which chance would never give.
        intervals = np.floor(512 * law.cdf(large.coordinates()[name][1]))
        assert sorted(intervals) == list(range(512))
    small = loaded(tmp_path, parameters=dict(reversed(parameters.items())), samples=100)
    assert codes_of(small) == codes_of(large)[:100]
    assert len(str(large.settings())) < 600


def test_linspace_is_an_axis(tmp_path):
    parameters = {"mass": {"linspace": [1, 4, 7]}, "spring": {"linspace": [-0.3, 0.1, 5]}}
    sweep = loaded(tmp_path, parameters=parameters, delta={"linspace": [0, 0.2, 3]})
    assert sweep.parameters == {
        "mass": [1, 1.5, 2, 2.5, 3, 3.5, 4],
        "spring": [-0.3, -0.2, -0.1, 0, 0.1],
    }
    assert sweep.delta == [0, 0.1, 0.2]


ONE = {"cases": [{"mass": 1, "spring": 2}]}
POLE = {"measures": "slowest_pole"}


def sampled(mass, samples=8):
    return {"parameters": {"mass": mass, "spring": 1}, "samples": samples}


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        (sampled({"uniform": [1, 2]}, 10**12), "past the limit of 2,000,000"),
        (sampled({"uniform": [1, 2]}, 2 * 10**6) | {"seeds": 10**6}, "past the limit"),
        (sampled({"uniform": [1, 2]}, None), "as in 'samples: 1024'"),
        (sampled([1, 2]), "'samples' needs a parameter with a distribution"),
        (sampled({"uniform": [2, 1]}), "low below high"),
        (sampled({"loguniform": [-3, 1]}), "not exponents"),
        (sampled({"normal": [1, 0]}), "deviation above 0"),
        (sampled({"normal": [1, None]}), "not a finite number"),
        (sampled({"gaussian": [1, 1]}), r"\{normal: \[mean, sd\]\}"),
        (sampled({"uniform": [1, 2]}) | ONE, "either 'cases', or 'samples'"),
        (ONE | {"parameters": {"mass": 1}}, "mass is a column of 'cases' too"),
        ({"cases": [{"mass": 1}]}, "needs the argument 'spring'.* column of 'cases'"),
        ({"cases": [*ONE["cases"], {"mass": 2}]}, "case 1: spring has no value"),
        ({"cases": []}, "there are no cases"),
        ({"cases": {"mass": [1, 2]}}, "a mapping for each case"),
        ({"cases": "absent.csv"}, "absent.csv: no such file"),
        (ONE | {"family": "nilpotent"}, "nilpotent is no function"),
        (ONE | {"controller": {"gain": [1, 1]}}, "no measure uses it"),
        (ONE | POLE | {"controller": {}}, "'at' needs a value for mass, spring"),
        (ONE | POLE | {"controller": {"at": {"mas": 1}}}, "did you mean 'mass'"),
        (ONE | POLE | {"controller": {"gian": 1}}, "did you mean 'gain'"),
        (ONE | POLE | {"controller": {"gain": [[1], [1, 2]]}}, "expected a matrix"),
        (ONE | POLE | {"controller": {"gain": 1, "bandwidth": 5}}, "remove it or 'gain'"),
        (ONE | POLE | {"controller": {"at": {"mass": 0, "spring": 1}}}, "ZeroDivisionError at"),
        (
            ONE | POLE | {"controller": {"at": {"mass": 1, "spring": -1, "gear": 0}}},
            "no controller at mass = 1.* stabilisable",
        ),
        (
            sampled({"uniform": [1, 2]}) | {"measures": "cost_excess", "controller": {"gain": 1}},
            "the gain is 1 × 1, but the plant needs 1 × 2",
        ),
        (
            sampled({"uniform": [1, 2]})
            | {"measures": "cost_excess", "controller": {"gain": [-1, -1]}},
            "mass = 1.5, but there the loop is unstable",
        ),
    ],
)
def test_a_bad_sweep_is_refused(tmp_path, sweep, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, **sweep)
