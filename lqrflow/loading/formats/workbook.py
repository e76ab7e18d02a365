"""Excel workbooks, with a matrix on each sheet. A sheet is read like a table of text."""

import functools
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from flows.storage.files import check_zip
from flows.validation.errors import InputError
from flows.validation.limits import MAX_STATES
from lqrflow.loading.formats.cells import Cell, Row
from lqrflow.loading.formats.table import MARGINS, MOST_LINES, table_of
from lqrflow.loading.formats.variables import Variables, without_warnings


@contextmanager
def _opened(path: Path, values: bool = True) -> Iterator[Any]:
    """`values` gives the results that Excel has stored for its formulas. No formula is ever evaluated."""
    import openpyxl

    with (
        without_warnings(UserWarning, module="openpyxl"),
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)) as workbook,
    ):
        yield workbook


def read_workbook(path: Path) -> Variables:
    """A variable for each sheet that holds anything. The only visible one is named after the file."""
    with zipfile.ZipFile(path) as archive:
        check_zip(path, archive)
    with _opened(path) as workbook:
        sheets = [sheet for sheet in workbook.worksheets if next(_rows(sheet, path), None)]
        visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
    names = {sheet.title: sheet.title.strip() for sheet in sheets}
    if len(visible) == 1 and not {"a", "b"} <= {name.lower() for name in names.values()}:
        names = {visible[0]: path.stem}
    return {name: functools.partial(_read_sheet, path, title) for title, name in names.items()}


def _rows(sheet: Any, path: Path) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """The rows that hold anything, with their numbers."""
    sheet.reset_dimensions()  # other programs state them wrongly
    count = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        filled = [column for column, value in enumerate(row, 1) if value is not None and str(value).strip()]
        if not filled:
            continue
        count += 1
        if count > MOST_LINES or len(filled) > MAX_STATES + MARGINS:
            raise InputError(
                f"{path}, sheet {sheet.title}, is past the limit of {MAX_STATES} states. Reduce the model."
            )
        yield number, row[: filled[-1]]


def _read_sheet(path: Path, title: str) -> Any:
    source = f"{path}, sheet {title}"
    with _opened(path) as workbook:
        rows = dict(_rows(workbook[title], path))
    with _opened(path, values=False) as workbook:
        _check_formulas(dict(_rows(workbook[title], path)), rows, source)
    if list(rows.values()) in ([(True,)], [(False,)]):
        return np.array(next(iter(rows.values()))[0])
    width = max(map(len, rows.values()))
    if width * len(rows) > (MAX_STATES + MARGINS) ** 2:
        raise InputError(f"{source} spreads past the limit of {MAX_STATES} states. Keep only the matrix on it.")
    padded = {i: (*row, *[None] * (width - len(row))) for i, row in rows.items()}
    cells: list[Row] = [[_cell(value, i, j) for j, value in enumerate(row, 1)] for i, row in padded.items()]
    return table_of(cells, ";", source).headed


def _check_formulas(written: dict[int, tuple[Any, ...]], stored: dict[int, tuple[Any, ...]], source: str) -> None:
    """A formula without a result would look like an empty cell, and a row of them like no row."""
    for i, row in written.items():
        for j, formula in enumerate(row):
            if formula is not None and str(formula).strip() and stored.get(i, ())[j : j + 1] in ((), (None,)):
                raise Cell("", i, j + 1).error(
                    source, "the formula has no stored result. Open the workbook in Excel and save it, or paste values."
                )


def _cell(value: Any, row: int, column: int) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Cell(str(value), row, column, float(value))
    return Cell("" if value is None else str(value).strip().replace("−", "-"), row, column)
