"""Every format gives the problem that was saved, or says why not."""

import json
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from singlq import InputError, UnreliableWarning, load, solve
from singlq.core.linalg.matrices import dense
from singlq.io import text
from singlq.io.cell_matrix import table_of_text
from tests.oracles.problems import CLEAR_PLANTS, SHARED, expected, needs_shared

MATRICES = {
    "A": np.array([[0, 1.5, 0], [0, 0, 1], [-2, 0, 1e-6]]),
    "B": np.array([[0, 1], [0, 0], [1, -3.0]]),
    "Q": np.diag([1, 0.5, 0]),
    "N": np.array([[0, 0], [0.25, 0], [0, 0]]),
    "R": np.diag([1.0, 0]),
}
LISTS = {name: matrix.tolist() for name, matrix in MATRICES.items()}


def assert_is_the_sample(problem):
    for name, matrix in MATRICES.items():
        np.testing.assert_array_equal(dense(getattr(problem, name)), matrix, strict=True)


def save_mat73(path, variables):
    """The layout of MATLAB's -v7.3: HDF5 behind a header, each array transposed."""

    def write(group, name, value):
        if isinstance(value, dict):
            inner = group.create_group(name)
            for key in value:
                write(inner, key, value[key])
        elif sparse.issparse(value):
            write(group, name, {"data": value.data, "ir": value.indices, "jc": value.indptr})
            group[name].attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        else:
            group[name] = np.transpose(value)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def save_json(folder, **variables):
    (folder / "p.json").write_text(json.dumps(variables))
    return folder / "p.json"


@pytest.mark.parametrize("save", [scipy.io.savemat, save_mat73])
@pytest.mark.parametrize(
    "variables",
    [
        MATRICES | {"notes": np.arange(3)},
        {name.lower(): matrix for name, matrix in MATRICES.items()},
        {name: sparse.csc_array(matrix) for name, matrix in MATRICES.items()},
        MATRICES | {"B": MATRICES["B"].astype(np.int8), "R": MATRICES["R"].astype(np.uint8)},
        {"plant": MATRICES | {"Ts": 0, "E": np.eye(3)}},
    ],
    ids=["loose", "lower case", "sparse", "integers", "struct"],
)
def test_mat(tmp_path, save, variables):
    save(tmp_path / "p.mat", variables)
    assert_is_the_sample(load(tmp_path / "p.mat"))


def test_mat4_npz_json_and_yaml(tmp_path):
    scipy.io.savemat(tmp_path / "p.mat", MATRICES, format="4")
    np.savez_compressed(tmp_path / "p.npz", **MATRICES)
    save_json(tmp_path, **LISTS)
    yaml = "".join(f"{name}: {rows}\r\n" for name, rows in LISTS.items())
    (tmp_path / "p.yaml").write_text(yaml.replace("1e-06", "1e-6"), encoding="utf-16")
    for path in tmp_path.iterdir():
        assert_is_the_sample(load(path))


def test_matrix_market(tmp_path):
    for name, matrix in MATRICES.items():
        scipy.io.mmwrite(tmp_path / name, sparse.coo_array(matrix) if name in "AQ" else matrix)
    scipy.io.mmwrite(tmp_path / "Ts", sparse.coo_array((1, 1)))
    assert_is_the_sample(load(tmp_path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("title", "separator", "point", "end"),
    [
        ("", ",", ".", "\n"),
        ("Matrix für die Strecke\r\n\r\n", ";", ",", "\r\n"),
        ("# saved by hand\n", "   ", ".", "\n\n"),
        ("", "\t", ",", "\r"),
        ("My plant,,\n,,\n", ", ", ".", ",\n"),
    ],
)
def test_tables_as_people_save_them(tmp_path, encoding, title, separator, point, end):
    for name, rows in LISTS.items():
        lines = (separator.join(str(x).replace(".", point) for x in row) + end for row in rows)
        (tmp_path / f"{name.lower()}.CSV").write_bytes((title + "".join(lines)).encode(encoding))
    assert_is_the_sample(load(tmp_path))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3", "line 2 has 1 entries"),
        ("1,,2\n1,2,3\n1,2,3", "an empty cell"),
        ("1;2\n3;x", "line 2: 'x' is not a number"),
        ("1.000,5;2\n3;4", "mix points and commas"),
        ("0\t1,000\n0\t0", "1,000 could be for decimals or for thousands"),
        ('0,"1,000"\n0,0', "1,000 could be for decimals or for thousands"),
        ("0;1.000\n0;0", "1.000 could be for decimals or for thousands"),
        ("0,1\n#DIV/0!,1\n0,0", "line 2: '#DIV/0!' is not a number"),
        ("#N/A;1\n0;1\n0;0", "line 1: '#N/A' is not a number"),
        ("NA,NA\n0,1\n0,0", "line 1: 'NA' is not a number"),
        ("", "no numbers|empty"),
    ],
)
def test_a_bad_table_is_named(tmp_path, content, message):
    for name, written in {"A": content, "B": "0\n1", "C": "1 0"}.items():
        (tmp_path / f"{name}.csv").write_text(written)
    with pytest.raises(InputError, match=rf"A\.csv: .*({message})"):
        load(tmp_path)


@pytest.mark.parametrize("content", ["1.500;2.000", "1,500;2", "0,250\t1,500", "1.500,2"])
def test_three_decimals_are_no_thousands_where_the_table_shows_it(content):
    assert 1.5 in table_of_text(content).rows[0]


def test_a_column_with_decimal_commas_is_told_by_its_neighbours(tmp_path):
    for name, content in {"A": "0;1,5\n0;0", "B": "0,5\n1,5", "C": "1;0"}.items():
        (tmp_path / f"{name}.csv").write_text(content)
    assert load(tmp_path).B.tolist() == [[0.5], [1.5]]


def test_scalars_and_flat_vectors_take_the_shape_that_fits(tmp_path):
    problem = load(save_json(tmp_path, A=[[0, 1], [0, 0]], B=[0, 1], C=[1, 0], D=2))
    assert (problem.B.shape, problem.R.tolist()) == ((2, 1), [[4]])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"Ts": 0.1}, "discrete-time"),
        ({"dt": True}, "discrete-time"),
        ({"E": np.diag([1, 1, 0]).tolist()}, "descriptor"),
        ({"C": [1, 0, 0]}, "both C and Q"),
        ({"Q ": 1}, "both Q and Q "),
        ({"Q": None}, "cost is missing"),
        ({"B": [1, 2]}, "B "),
        ({"R": [[1, "x"], [0, 1]]}, "R "),
        ({"N": [[1, 2], [3], [4, 5]]}, "N "),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, more, message):
    with pytest.raises(InputError, match=rf"p\.json: .*{message}"):
        load(save_json(tmp_path, **LISTS | more))


def test_the_cost_can_be_chosen(tmp_path):
    path = save_json(tmp_path, **LISTS, C=[0, 0, 2])
    assert_is_the_sample(load(path, "weights"))
    assert load(path, "output").Q[2, 2] == 4


def test_a_misnamed_matrix_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"S .* is not part of the problem"):
        load(save_json(tmp_path, A=0, B=1, Q=1, S=1))


def test_a_matlab_object_gets_the_way_to_export_it(tmp_path):
    save_mat73(tmp_path / "new.mat", {"sys": np.ones((1, 6), np.uint32)})
    with h5py.File(tmp_path / "new.mat", "r+") as file:
        file["sys"].attrs["MATLAB_object_decode"] = 3
    fields = np.zeros((1, 1), dtype=[("data", object)])
    scipy.io.savemat(tmp_path / "old.mat", {"sys": scipy.io.matlab.MatlabObject(fields, "ss")})
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"ssdata\(sys\)"):
            load(path)


def test_a_pickle_is_never_loaded(tmp_path):
    np.savez(tmp_path / "p.npz", **MATRICES | {"A": sparse.eye_array(3)})
    with pytest.raises(InputError, match="A cannot be read: it is a pickled"):
        load(tmp_path / "p.npz")


def test_sizes_past_the_limits_are_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "p.npz", "w") as archive, archive.open("A.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(member, header)
    with (tmp_path / "p.json").open("wb") as stream:
        stream.truncate(text.MAX_TEXT_BYTES + 1)
    levels = (f"k{i + 1}: &k{i + 1} [{f'*k{i}, ' * 9}]" for i in range(12))
    (tmp_path / "p.yaml").write_text("\n".join(["k0: &k0 [1]", *levels]))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"past the limit|expand to more"):
            load(path)


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".json"])
def test_a_file_cut_short_anywhere_is_an_input_error(tmp_path, suffix):
    scipy.io.savemat(tmp_path / "p.mat", {"plant": MATRICES})
    np.savez(tmp_path / "p.npz", **MATRICES)
    path = save_json(tmp_path, **LISTS).with_suffix(suffix)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 1, 7):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=path.name):
            load(path)


def test_a_mat_file_cut_before_its_r_is_not_a_singular_problem(tmp_path):
    path = tmp_path / "p.mat"
    scipy.io.savemat(path, {"A": 0, "B": 1, "Q": 1, "log": np.ones(1000), "R": 1})
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="cut short"):
        load(path)


@needs_shared
@pytest.mark.parametrize("file", ["building", "heat", "pde", "cdplayer", "MRdemo2M"])
def test_files_as_matlab_really_saved_them(file):
    name = "mrdemo16" if file == "MRdemo2M" else f"mor_{file}"
    problem = load(SHARED / "matfiles" / f"{file}.mat", names={"E": None})
    if file == "MRdemo2M":
        # The file has an invertible D, which makes it regular; the plant of that name has none.
        assert solve(problem).codims == (2,)
        problem = problem.replace(D=0)
    if name in CLEAR_PLANTS:
        found = solve(problem)
    else:
        with pytest.warns(UnreliableWarning):
            solve(problem)
        found = solve(problem, "exact")
    assert (found.steps, found.codim) == expected(name)
