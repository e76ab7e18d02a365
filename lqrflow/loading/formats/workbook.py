"""Excel workbooks, with a matrix on each sheet. A sheet is read like a table of text."""

import functools
import itertools
import re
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
        if b"purl.oclc.org/ooxml" in _settings(archive):
            raise InputError(f"{path} is in Strict Open XML. In Excel, save it as a plain Excel Workbook (.xlsx).")
    with _opened(path) as workbook:
        sheets = [sheet for sheet in workbook.worksheets if next(_rows(sheet, path), None)]
        visible = [sheet.title for sheet in sheets if sheet.sheet_state == "visible"]
    names = {sheet.title: sheet.title.strip() for sheet in sheets}
    if len(visible) == 1 and not {"a", "b"} <= {name.lower() for name in names.values()}:
        names = {visible[0]: path.stem}
    return {name: functools.partial(_read_sheet, path, title) for title, name in names.items()}


def _settings(archive: zipfile.ZipFile) -> bytes:
    return archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""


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
    _check_formulas(path, title, source)
    if not rows:
        return None
    if list(rows.values()) in ([(True,)], [(False,)]):
        return np.array(next(iter(rows.values()))[0])
    width = max(map(len, rows.values()))
    if width * len(rows) > (MAX_STATES + MARGINS) ** 2:
        raise InputError(f"{source} spreads past the limit of {MAX_STATES} states. Keep only the matrix on it.")
    padded = {i: (*row, *[None] * (width - len(row))) for i, row in rows.items()}
    cells: list[Row] = [[_cell(value, i, j) for j, value in enumerate(row, 1)] for i, row in padded.items()]
    return table_of(cells, "\t", source).headed


def _check_formulas(path: Path, title: str, source: str) -> None:
    """A formula that was never calculated would look like an empty cell, or like the 0 that stands in for it."""
    with zipfile.ZipFile(path) as archive:
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', _settings(archive))
    with _opened(path, values=False) as workbook:
        formulas = {cell.coordinate for cell in _cells(workbook[title]) if cell.data_type == "f"}
    if not formulas:
        return
    with _opened(path) as workbook:
        for cell in _cells(workbook[title]):
            is_empty = cell.value is None and cell.data_type != "str"  # "" is a result
            if getattr(cell, "coordinate", None) in formulas and (is_empty or (is_stale and cell.value == 0)):
                raise Cell("", cell.row, cell.column).error(
                    source,
                    f"the formula has no stored result ({cell.coordinate}). Open the workbook in Excel and save it, "
                    "or paste values.",
                )


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()
    return itertools.chain.from_iterable(sheet.iter_rows())


def _cell(value: Any, row: int, column: int) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Cell(str(value), row, column, float(value))
    return Cell("" if value is None else str(value).strip().replace("−", "-"), row, column)
