import json
import struct
import zlib

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import SHARED, needs_shared
from scipy import io, linalg, sparse

import lqrflow as lf

A, B = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0.5], [1.0]])
FILES = SHARED / "files"
pytestmark = pytest.mark.filterwarnings("ignore:.*taken as discrete")  # test_timebase.py is about that


def save_hdf5(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("plant")
        group.attrs["MATLAB_class"] = np.bytes_("struct")
        group.create_dataset("B", data=variables["B"].T).attrs["MATLAB_class"] = np.bytes_("double")
        packed, node = sparse.csc_array(variables["A"]), group.create_group("A")
        node.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(2))
        node.update(data=packed.data, ir=np.uint64(packed.indices), jc=np.uint64(packed.indptr))


def save_octave(path, variables):
    with path.open("w") as file:
        for name, matrix in variables.items():
            header = f"name: {name}\ntype: matrix\nrows: {len(matrix)}\ncolumns: {matrix.shape[1]}"
            np.savetxt(file, matrix, header=header)


def folder_of(suffix, write):
    def save(path, variables):
        path.mkdir()
        (path / "notes.txt").write_text("not a matrix")
        for name, matrix in variables.items():
            write(path / f"{name.lower()}{suffix}", matrix)

    return save


WRITERS = {
    "v4.mat": lambda path, v: io.savemat(path, v, format="4"),
    "v7.MAT": lambda path, v: io.savemat(path, v | {"a": 3, "A": sparse.csc_array(A)}, False, do_compression=True),
    "struct.mat": lambda path, v: io.savemat(path, {"model": {"sys": v}, "a": 3, "N": 100, "E": [[1], [2]]}),
    "v73.mat": save_hdf5,
    "octave.mat": save_octave,
    "plant.npz": lambda path, v: np.savez(path, **v | {"A": A.astype(">f8"), "extra": np.array([{}])}),
    "plant.Json": lambda path, v: path.write_text(json.dumps({k.lower(): m.tolist() for k, m in v.items()}), "utf-16"),
    "csv": folder_of(".CSV", lambda path, m: np.savetxt(path, m, delimiter=",")),
    "numbered": folder_of(".csv", lambda p, m: np.savetxt(p, np.vstack([np.arange(m.shape[1]), m]), "%g", ",")),
    "tsv": folder_of(".tsv", lambda path, m: np.savetxt(path, m, delimiter="\t")),
    "npy": folder_of(".npy", np.save),
    "mtx": folder_of(".mtx", lambda path, m: io.mmwrite(path, sparse.coo_array(m))),
}


@pytest.fixture
def load(mat_file):
    """Load a MATLAB file with A, B and these variables."""
    return lambda extra, **options: lf.load(mat_file({"A": A, "B": B} | extra), **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_every_format(name, tmp_path):
    WRITERS[name](tmp_path / name, {"A": A, "B": B})
    problem = lf.load(tmp_path / name, dt=True)
    assert_array_equal(problem.A, A)
    assert_array_equal(problem.B, B)
    assert not problem.N.any()


@pytest.mark.parametrize("name", [name for name in WRITERS if "." in name])
def test_a_truncated_file_is_an_input_error(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path, {"A": A, "B": B})
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(lf.InputError, match=name):
        lf.load(path)


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "plant.npz", A=A.astype(object), B=B)
    with pytest.raises(lf.InputError, match="never unpickled"):
        lf.load(tmp_path / "plant.npz")


def test_fortran_exponents_in_matrix_market(tmp_path):
    for name in "AB":
        (tmp_path / f"{name}.mtx").write_text("%%MatrixMarket matrix array real general\n1 1\n1.5D-1\n")
    assert lf.load(tmp_path).A.item() == 0.15


def test_two_files_for_one_matrix(tmp_path):
    for name, text in {"A.csv": "0.5", "A.txt": "0.25", "B.csv": "1"}.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(lf.InputError, match="both A.csv and A.txt"):
        lf.load(tmp_path)
    assert lf.load(tmp_path, variables={"A": "A.txt"}).A.item() == 0.25


def test_weights(load):
    assert_array_equal(load({"Q": np.uint8([200, 250])}).Q, np.diag([200, 250]))
    assert load({"R": np.eye(2)}, R=3).R.item() == 3
    assert_array_equal(load({"S": B / 10}).N, B / 10)
    assert not load({"S": np.eye(2)}).N.any()
    assert not load({"S": B / 10}, variables={"N": None}).N.any()


def test_packed_abcd_with_an_empty_nx(tmp_path):
    io.savemat(tmp_path / "plant.mat", {"ABCD": np.eye(3), "nx": []})
    with pytest.raises(lf.InputError, match="nx must hold numbers"):
        lf.load(tmp_path / "plant.mat")


def test_choosing_variables(load):
    assert_array_equal(load({"Af": A / 2}, variables={"A": "af"}).A, A / 2)
    with pytest.raises(lf.InputError, match="no variable 'Ag'. It holds A, B"):
        load({}, variables={"A": "Ag"})


def test_a_square_E_is_never_dropped_silently(load):
    with pytest.raises(lf.InputError, match="--var E=E"):
        load({"E": 2 * np.eye(2)})
    assert_array_equal(load({"E": 2 * np.eye(2)}, variables={"E": "E"}).A, A / 2)
    assert_array_equal(load({"E": 2 * np.eye(2)}, variables={"E": None}).A, A)


def test_limits(tmp_path, load):
    with pytest.raises(lf.InputError, match="limit is 5000"):
        load({"A": sparse.eye(6000).tocsc()})
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    (tmp_path / "bomb.mat").write_bytes(
        b"MATLAB".ljust(124) + b"\0\1IM" + 2 * (struct.pack("<II", 15, len(packed)) + packed)
    )
    with pytest.raises(lf.InputError, match="unpacks to more than"):
        lf.load(tmp_path / "bomb.mat")
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(lf.InputError, match="limit is 1 GiB"):
        lf.load(tmp_path / "huge.json")


@needs_shared
class TestRealFiles:
    def test_version_73_is_not_transposed(self):
        problem = lf.load(FILES / "heli_v73.mat")
        with h5py.File(FILES / "heli_v73.mat") as file:
            assert_array_equal(problem.A, file["A"][()].T)
        assert problem.B.shape == (28, 6)

    def test_a_workspace_gives_the_gain_that_it_stores(self):
        problem = lf.load(FILES / "workspace_lqr.mat")
        assert_array_equal(problem.Q, 100 * np.eye(6))
        X = linalg.solve_continuous_are(problem.A, problem.B, problem.Q, problem.R)
        stored = io.loadmat(FILES / "workspace_lqr.mat", variable_names=["K"])["K"]
        assert_allclose(np.linalg.solve(problem.R, problem.B.T @ X), stored, rtol=1e-7)

    def test_the_building_is_the_same_in_both_formats(self):
        with pytest.raises(lf.InputError, match="--R"):
            lf.load(FILES / "building_sparse.mat", 0.01)
        one, other = (lf.load(FILES / name, 0.01, R=1) for name in ("building_sparse.mat", "building_mtx"))
        assert_allclose(one.A, other.A, atol=1e-4)
        assert not one.N.any()

    def test_packed_abcd(self):
        problem = lf.load(FILES / "modelica_dss_v4.mat")
        assert_array_equal(np.hstack([problem.A, problem.B]), io.loadmat(FILES / "modelica_dss_v4.mat")["ABCD"][:3])

    def test_big_endian(self):
        assert_array_equal(lf.load(FILES / "dlr2_bigendian.mat").Q, io.loadmat(FILES / "dlr2_bigendian.mat")["Q"])

    def test_csv(self):
        with pytest.warns(UserWarning, match="--sample-time"):
            problem = lf.load(FILES / "fixedwing_csv")
        assert_array_equal(problem.B, np.loadtxt(FILES / "fixedwing_csv" / "B.csv", delimiter=","))
