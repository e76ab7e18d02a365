"""The parsers written here: numbers, literals, tables and Octave's format."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

import lqrflow as lf
from lqrflow.loading.formats.table import parse_table
from lqrflow.loading.formats.text import decode, parse_literal, parse_number
from lqrflow.loading.matlab.octave import parse_octave

floats = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-3, 3).map(float)
matrices = arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=4), elements=floats)
many = settings(max_examples=200)


def table(text, sibling=None):
    return parse_table(text, "B.csv", sibling and parse_table(sibling, "A.csv")).matrix.tolist()


@given(floats, st.sampled_from("eEdD"))
def test_any_exponent_letter(number, letter):
    assert parse_number(f"{number:.17e}".replace("e", letter)) == number


@pytest.mark.parametrize("text", ["", "1_0", "nan", "inf", "1e", "0x10", "1,5", "1 2", "2024-100", "--1"])
def test_what_is_no_number(text):
    assert parse_number(text) is None


@given(matrices, st.sampled_from([" ", ",", ", "]), st.sampled_from([";", "; ", "\n", ";\n"]))
def test_literals(matrix, between, end):
    text = end.join(between.join(map(repr, row)) for row in matrix.tolist())
    assert_array_equal(parse_literal(f"[{text}]", "--Q"), matrix)
    assert_array_equal(parse_literal(str(matrix.tolist()), "--Q"), matrix)


@pytest.mark.parametrize("text", ["[1 2; 3]", "[1 - 2]", "[1,,2]", "[1 2", "[]", "eye(2)", "__import__('os')"])
def test_bad_literals(text):
    with pytest.raises(lf.InputError, match="--Q"):
        parse_literal(text, "--Q")


@many
@given(
    matrices,
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("  ", "."), (", ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sets(st.sampled_from(["title", "header", "labels"])),
)
def test_spreadsheet_forms_read_like_the_clean_file(matrix, marks, encoding, end, extras):
    delimiter, decimal = marks
    rows = [[repr(entry).replace(".", decimal) for entry in row] for row in matrix.tolist()]
    if "header" in extras:
        rows.insert(0, [f"x{j}" for j in range(matrix.shape[1])])
    if "labels" in extras:
        rows = [[f"état{i}", *row] for i, row in enumerate(rows)]
    lines = ["Système 2, version 3 of the model"] * ("title" in extras) + [delimiter.join(row) for row in rows]
    assert_array_equal(table(decode(end.join(lines).encode(encoding))), matrix)


@many
@given(st.text('0123456789,;.-eD \t\n"x#[]', max_size=40))
def test_any_text_gives_a_finite_matrix_or_an_input_error(text):
    with suppress(lf.InputError):
        assert np.ndim(table(text)) == 2


@many
@given(matrices, st.data(), st.sampled_from(["", "NaN", "#REF!", "1.2.3", "1O"]))
def test_a_bad_cell_is_located(matrix, data, bad):
    rows = [list(map(repr, row)) for row in matrix.tolist()]
    i, j = (data.draw(st.integers(0, size - 1)) for size in matrix.shape)
    rows[i][j] = bad
    with pytest.raises(lf.InputError, match=f"B.csv, row {i + 1}, column {j + 1}"):
        table("\n".join(map(",".join, rows)))


@pytest.mark.parametrize(
    ("text", "sibling", "expected"),
    [
        (",0,1\n0,5.0,6.0\n1,7.0,8.0", None, [[5, 6], [7, 8]]),
        ("index,u\n1,0.5\n2,0.25", None, [[0.5], [0.25]]),
        ("u1,u2\n0,5\n1,6", None, [[0, 5], [1, 6]]),
        ("u1,u2,note\n-,N,\n1,2,ok\n3,4,checked", None, [[1, 2], [3, 4]]),
        (";;\n;1;2;\n;3;4;\n;;", None, [[1, 2], [3, 4]]),
        ('"1,5","2,25"\n"3,5",4', None, [[1.5, 2.25], [3.5, 4]]),
        ("1.234,5;1\n0,5;2", None, [[1234.5, 1], [0.5, 2]]),
        ("# saved by a script\n1.5D+01 −2\n1.0-100 4", None, [[15, -2], [1e-100, 4]]),
        ("1,0\n0,1", None, [[1, 0], [0, 1]]),
        ("0,005\n0,1", None, [[0.005], [0.1]]),
        ("0,5\n1", "1;0,1\n0;1", [[0.5], [1]]),
        ("sep=;\n0,125\n1,5", None, [[0.125], [1.5]]),
        ("sep=,\n0,125\n1,5", None, [[0, 125], [1, 5]]),
    ],
)
def test_tables(text, sibling, expected):
    assert table(text, sibling) == expected


@pytest.mark.parametrize(
    ("text", "sibling"),
    [
        ("0,125\n1,5", None),
        ("0,5\n1,5", "1;1\n0;1"),
        ("1,5;2\n1.234;4", None),
        ("1,000\t2\n3\t4", None),
        ("1,2\n3", None),
    ],
)
def test_ambiguous_tables_are_not_guessed(text, sibling):
    with pytest.raises(lf.InputError, match=r"B.csv, row \d, column 1.*ambiguous"):
        table(text, sibling)


def test_headings_out_of_order():
    with pytest.raises(lf.InputError, match="'x1' follows 'x2'"):
        table("x2,x1\n1.5,2\n3,4")


@given(matrices)
def test_octave_matrices(matrix):
    (rows, columns), lines = matrix.shape, "\n".join(" " + " ".join(map(repr, row)) for row in matrix.tolist())
    by_columns = "\n".join(map(repr, matrix.T.ravel().tolist()))
    entries = "\n".join(f"{i + 1} {j + 1} {float(matrix[i, j])!r}" for i, j in np.argwhere(matrix))
    variables = parse_octave(
        f"# name: dense\n# type: global matrix\n# rows: {rows}\n# columns: {columns}\n{lines}\n\n"
        "# name: s\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
        "# name: title\n# type: string\n# elements: 1\n# length: 2\nhi\n"
        f"# name: nd\n# type: matrix\n# ndims: 2\n {rows} {columns}\n{by_columns}\n"
        f"# name: sparse\n# type: sparse matrix\n# nnz: {np.count_nonzero(matrix)}\n"
        f"# rows: {rows}\n# columns: {columns}\n{entries}\n",
        "file",
    )
    for name in ("dense", "s.nd", "sparse"):
        assert_array_equal(variables[name](), matrix)
