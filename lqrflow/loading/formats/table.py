"""One matrix from CSV, TSV or plain text, as spreadsheets save it."""

import csv
import re
from typing import NamedTuple

import numpy as np

from flows.types import Floats
from flows.validation.errors import InputError
from flows.validation.limits import MAX_STATES
from lqrflow.loading.formats import cells
from lqrflow.loading.formats.block import numeric_block
from lqrflow.loading.formats.cells import Cell, Row, is_data, is_label, is_words
from lqrflow.loading.formats.text import parse_literal
from lqrflow.loading.formats.variables import Headed

MOST_LINES = 2 * MAX_STATES
MARGINS = 10  # rows and columns of titles, labels and remarks around a matrix
_COMMENT = re.compile(r"\s*(%|//|#(?![,;\t#]|[A-Z/0]+[!?]|N/A))")  # but not #REF!, nor a column headed #


class Table(NamedTuple):
    matrix: Floats
    delimiter: str
    decimal: str
    source: str
    labels: tuple[tuple[str, ...], ...] = ()
    headings: tuple[str, ...] = ()

    @property
    def headed(self) -> Headed:
        return Headed(self.matrix, list(map(list, self.labels)), list(self.headings))


def parse_table(text: str, source: str, sibling: Table | None = None) -> Table:
    """`sibling` is a table from the same folder, whose style settles what this one leaves open."""
    if re.match(r"\s*\[[\s\[]*[-+.\d]", text):
        return Table(np.atleast_2d(parse_literal(text.strip().removesuffix(";"), source)), " ", ".", source)
    lines = [(i, line) for i, line in enumerate(text.split("\n"), 1) if line.strip() and not _COMMENT.match(line)]
    if len(lines) > MOST_LINES:
        raise InputError(f"{source} has {len(lines):,} rows, and the limit is {MAX_STATES} states. Reduce the model.")
    if _is_too_large(lines):
        raise InputError(
            f"{source} has over {MAX_STATES} rows and columns, and the limit is {MAX_STATES} states. Reduce the model."
        )
    try:
        if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0][1], re.IGNORECASE)):
            delimiter, lines = declared[1], lines[1:]
        else:
            delimiter = _settle_lone_commas(lines, cells.find_delimiter(lines), source, sibling)
        return table_of(cells.split(lines, delimiter), delimiter, source)
    except csv.Error as error:
        raise InputError(f"{source} is not a table of numbers ({error}). Save it as CSV.") from error


def _is_too_large(lines: list[tuple[int, str]]) -> bool:
    """A quick count, since reading such a table to its end would take minutes."""
    if len(lines) <= MAX_STATES + MARGINS:
        return False
    _, middle = lines[len(lines) // 2]
    return len(re.findall(r"\d[\d.eE+-]*", middle)) > MAX_STATES


def table_of(rows: list[Row], delimiter: str, source: str) -> Table:
    by_number = {row[0].row: row for row in rows}
    block = numeric_block(rows, source)
    decimal = cells.find_decimal_mark([cell for row in block for cell in row], delimiter, source)
    matrix = np.array([[_number(cell, decimal, source) for cell in row] for row in block])
    corner = block[0][0]
    labels = tuple(_labels(by_number, block, column) for column in (corner.column - 1, block[0][-1].column + 1))
    headings = _headings([row for number, row in by_number.items() if number < corner.row], block[0])
    return Table(matrix, delimiter, decimal, source, labels, headings)


def _labels(by_number: dict[int, Row], block: list[Row], column: int) -> tuple[str, ...]:
    """The words in this column beside the matrix, if each row has some."""
    beside = [cell for row in block for cell in by_number[row[0].row] if cell.column == column and is_words(cell)]
    return tuple(cell.text for cell in beside) if len(beside) == len(block) else ()


def _headings(above: list[Row], first: Row) -> tuple[str, ...]:
    """The words over the columns: the highest row that has a different one for each, since units come below."""
    for row in above:
        found = [cell for cell in row if cell.column in {entry.column for entry in first} and is_label(cell)]
        if len({cell.text for cell in found}) == len(first) and (len(first) > 1 or row is above[-1]):
            return tuple(cell.text for cell in found)
    return ()


def _settle_lone_commas(lines: list[tuple[int, str]], delimiter: str, source: str, sibling: Table | None) -> str:
    """Rows like 1,5 are one column with decimal commas, or two columns of whole numbers."""
    if delimiter != "\t":
        return delimiter
    rows = [row for row in cells.split(lines, delimiter) if is_data(row)]
    if any(len(row) > 1 for row in rows):
        return delimiter
    commas = [row[0] for row in rows if "," in row[0].text]
    if not commas or any('"' in line for number, line in lines if number == commas[0].row):
        return delimiter
    if any("." in row[0].text or row[0].text.count(",") > 1 or row[0].text[-1] == "," for row in rows):
        return ","
    if (sibling and sibling.decimal == ",") or any(re.search(r",0\d|^-0,", cell.text) for cell in commas):
        return ";"
    doubtful = [cell for cell in commas if re.search(r",\d{2,}[1-9]$|[eE]", cell.text)]
    if sibling and sibling.delimiter == ";":
        doubtful = commas
    if doubtful or len(commas) < len(rows):
        cell = (doubtful or commas)[0]
        raise cell.error(
            source,
            f"{cell.text!r} is ambiguous: one number with a decimal comma, or two numbers in a row. "
            "Add a first line that reads sep=; for the former, or sep=, for the latter, and fill every row.",
        )
    return ","


def _number(cell: Cell, decimal: str, source: str) -> float:
    number = cells.value(cell.text, decimal) if cell.number is None else cell.number
    if not cell.text:
        raise cell.error(source, "the cell is empty. Fill it in, with 0 if that is what it means.")
    if number is None or not np.isfinite(number):
        raise cell.error(source, f"{cell.text!r:.60} is not a finite number. Correct or remove it.")
    return number
