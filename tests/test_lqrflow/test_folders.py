"""Workbooks, folders of matrices, and Matrix Market files."""

import json
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from reference import SHARED, needs_shared
from scipy import io

import lqrflow as lf

A, B = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0.5], [1.0]])
pytestmark = pytest.mark.filterwarnings("error")


def save_workbook(path, **sheets):
    workbook = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    workbook.save(path)
    return path


def is_the_plant(problem):
    return np.array_equal(problem.A, A) and np.array_equal(problem.B, B)


def test_a_sheet_per_matrix(tmp_path):
    labelled = [["My plant"], [], [None, "angle", "rate"], ["angle", 0.9, "0.2"], ["rate", 0, 0.7]]
    problem = lf.load(save_workbook(tmp_path / "p.xlsx", Notes=[["none"]], A=labelled, b=B, Q=[[1], [2]], dt=[[0]]))
    assert is_the_plant(problem)
    assert (problem.states, problem.Q[1, 1], problem.dt) == (("angle", "rate"), 2, 0)


def test_names_put_rows_and_columns_in_order(tmp_path):
    (tmp_path / "A.csv").write_text(",rate,angle\nangle,0.2,0.9\nrate,0.7,0\n")
    (tmp_path / "B.csv").write_text(",torque\nrate,1\nangle,0.5\n")
    problem = lf.load(tmp_path, dt=True)
    assert (is_the_plant(problem), problem.states, problem.inputs) == (True, ("angle", "rate"), ("torque",))


def test_a_folder_of_workbooks_and_mat_files(tmp_path):
    save_workbook(tmp_path / "A.xlsx", Tabelle1=A)
    io.savemat(tmp_path / "B.mat", {"input_matrix": B})
    io.savemat(tmp_path / "R.mat", {"R": 3, "unrelated": 4})
    (tmp_path / "~$A.xlsx").write_text("Excel's lock")
    problem = lf.load(tmp_path, dt=True)
    assert (is_the_plant(problem), problem.R.item()) == (True, 3)
    np.savetxt(tmp_path / "R.csv", [5])  # a folder that release 0.1.0 read keeps its meaning
    assert lf.load(tmp_path, dt=True).R.item() == 5


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[0.9, 0.2], ["=1-1", "=0.7"]], "sheet A, row 2, column 1: the formula has no stored result"),
        ([[0.9, None], [0, 0.7]], "row 1, column 2: the cell is empty"),
        ([[0.9, "#DIV/0!"], [0, 0.7]], "row 1, column 2"),
        ([[0.0] * 5100], "limit of 5000"),
    ],
)
def test_a_bad_cell_is_named(rows, message, tmp_path):
    with pytest.raises(lf.InputError, match=message):
        lf.load(save_workbook(tmp_path / "p.xlsx", A=rows, B=B))


def test_a_workbook_that_unpacks_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("flows.storage.files.MAX_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(save_workbook(tmp_path / "p.xlsx", A=A, B=B), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 10**7)
    with pytest.raises(lf.InputError, match="unpacks to more than"):
        lf.load(tmp_path / "p.xlsx")


@needs_shared
def test_real_folders():
    legged = lf.load(SHARED / "files" / "legged_xlsx", dt=True)
    rows = list(openpyxl.load_workbook(SHARED / "files" / "legged_xlsx" / "B.xlsx").active.values)
    assert_array_equal(legged.B, [row[1:] for row in rows[1:]])
    assert (legged.inputs, legged.states) == (rows[0][1:], tuple(row[0] for row in rows[1:]))
    games = lf.load(SHARED / "files" / "lqgames_mats", dt=True)
    assert_array_equal(games.B, io.loadmat(SHARED / "files" / "lqgames_mats" / "B.mat")["B"].toarray())


def market(kind, *lines):
    return "\n".join([f"%%MatrixMarket matrix {kind}", "% a comment", *lines, ""])


@pytest.mark.parametrize("name", ["", "model", "model.A"])
def test_matrix_market_files_named_after_their_model(name, tmp_path):
    (tmp_path / "model.A").write_text(market("coordinate integer general", "2 2 3", "1 1 0.9", "1 2 0.2", "2 2 0.7"))
    (tmp_path / "model.B").write_text(market("array integer general", "2 1", "0.5", "1"))
    assert is_the_plant(lf.load(tmp_path / name, dt=True))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (market("coordinate pattern general", "1 1 1", "1 1 0.9"), "asks for two whole indices and 0 values"),
        (market("coordinate real general", "1 1 1", "1 1 0.9 0.3"), "asks for two whole indices and 1 value"),
        (market("coordinate real general", "2 2 1", "1.5 1 0.9"), "whole indices"),
        (market("coordinate real general", "2 2 1", "1 1 0.9", "2 2 0.7"), "does not fit its header"),
        (market("coordinate real symmetric", "2 2 2", "1 2 0.9", "2 1 0.9"), "gives this entry twice"),
    ],
)
def test_a_matrix_market_file_that_contradicts_its_header(text, message, tmp_path):
    for name in "AB":
        (tmp_path / f"{name}.mtx").write_text(text)
    with pytest.raises(lf.InputError, match=message):
        lf.load(tmp_path)


def test_a_folder_says_what_it_skipped(tmp_path):
    for name in ("A.pkl", "plant.json", "B.csv"):
        (tmp_path / name).write_text("1")
    (tmp_path / "data").mkdir()
    with pytest.raises(lf.InputError, match=r"Skipped: A.pkl \(no format.*data \(a folder.*plant.json \(such a file"):
        lf.load(tmp_path)
    (tmp_path / "A.pkl").rename(tmp_path / "Q.pkl")
    (tmp_path / "A.csv").write_text("0.5")
    with pytest.warns(UserWarning, match="Q.pkl was skipped"):
        lf.load(tmp_path, dt=True)


def test_the_advice_for_one_matrix_leads_to_a_plant(tmp_path):
    io.savemat(tmp_path / "A.mat", {"A": A})
    io.savemat(tmp_path / "B.mat", {"B": B})
    with pytest.raises(lf.InputError, match="Give its folder"):
        lf.load(tmp_path / "A.mat")
    assert is_the_plant(lf.load(tmp_path, dt=True))


def test_json_in_shift_jis_is_told_to_be_that(tmp_path):
    (tmp_path / "p.json").write_text(json.dumps({"note": "表示", "A": 0.5, "B": 1}, ensure_ascii=False), "cp932")
    with pytest.raises(lf.InputError, match="legacy encoding.*UTF-8"):
        lf.load(tmp_path / "p.json")


def test_a_json_matrix_past_the_limit_is_refused_before_its_entries_are_read(tmp_path):
    (tmp_path / "p.json").write_text(json.dumps({"A": [["not read"] * 6000] * 2, "B": 1}))
    with pytest.raises(lf.InputError, match="limit is 5000"):
        lf.load(tmp_path / "p.json")


def test_libraries_are_loaded_only_for_their_formats(tmp_path):
    io.savemat(tmp_path / "p.mat", {"A": A, "B": B, "dt": 0})
    script = (
        "import sys, lqrflow; lqrflow.load('p.mat'); print({'matio', 'openpyxl', 'pandas', 'h5py'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True).stdout == "set()\n"
    )
