"""One matrix from CSV, TSV or plain text, as spreadsheets save it."""

import csv
import itertools
import re
from typing import NamedTuple

import numpy as np

from flows.numerics.types import Floats
from flows.validation.errors import InputError
from flows.validation.limits import MAX_STATES
from lqrflow.loading.formats import cells
from lqrflow.loading.formats.cells import Cell, Row, is_data, is_label, is_missing, is_number, is_words
from lqrflow.loading.formats.text import parse_literal
from lqrflow.loading.formats.variables import Headed

MOST_LINES = 2 * MAX_STATES
MARGINS = 10  # rows and columns of titles, labels and remarks around a matrix
_INDEX_TITLES = {"", "#", "i", "id", "idx", "index", "no", "no.", "nr", "row", "state", "unnamed: 0"}
_TOTAL = re.compile(r"(grand )?total:?|sum:?", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(%|//|#(?![,;\t#]|[A-Z/0]+[!?]|N/A))")  # but not #REF!, nor a column headed #


class Table(NamedTuple):
    matrix: Floats
    delimiter: str
    decimal: str
    source: str
    labels: tuple[str, ...] = ()
    headings: tuple[str, ...] = ()

    @property
    def headed(self) -> Headed:
        return Headed(self.matrix, list(self.labels), list(self.headings))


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
    return (
        len(lines) > MAX_STATES + MARGINS and len(re.findall(r"\d[\d.eE+-]*", lines[len(lines) // 2][1])) > MAX_STATES
    )


def table_of(rows: list[Row], delimiter: str, source: str) -> Table:
    by_number = {row[0].row: row for row in rows}
    block = _numeric_block(rows, source)
    decimal = cells.find_decimal_mark([cell for row in block for cell in row], delimiter, source)
    matrix = np.array([[_number(cell, decimal, source) for cell in row] for row in block])
    corner = block[0][0]
    beside = [by_number[row[0].row][corner.column - 2] for row in block] if corner.column > 1 else []
    labels = tuple(cell.text for cell in beside) if all(map(is_words, beside)) else ()
    headings = _headings([row for number, row in by_number.items() if number < corner.row], block[0])
    return Table(matrix, delimiter, decimal, source, labels, headings)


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


def _numeric_block(rows: list[Row], source: str) -> list[Row]:
    """The rectangle of numbers, without titles, headers, labels, margins and closing notes."""
    data = [i for i, row in enumerate(rows) if is_data(row)] or [
        i for i, row in enumerate(rows) if not all(is_label(cell) or not cell.text for cell in row)
    ]
    if not data:
        raise InputError(f"{source} holds no numbers. Save the matrix as CSV, one line per row.")
    first, last = data[0], data[-1]
    while first < last and _is_caption(rows[first], rows[last]):
        first += 1
    while first > 0 and _is_damaged(rows[first - 1], rows[first]):
        first -= 1
    while last + 1 < len(rows) and _is_damaged(rows[last + 1], rows[last]):
        last += 1
    header, rows = rows[first - 1] if first else [], rows[first : last + 1]
    if len(rows) > 1 and _is_numbered_header(rows):
        header, rows = rows[0], rows[1:]

    left = min(_span(row)[0] for row in rows)
    right = max(_span(row)[1] for row in rows)
    if header and _span(header)[1] > right and sum(bool(cell.text) for cell in header) > 1 and len(rows[0]) > right:
        right += 1  # a column with a heading and no numbers
    rows = [[row[j] if j < len(row) else Cell("", row[0].row, j + 1) for j in range(left, right)] for row in rows]
    _check_order(header, source)
    if len(rows) > 1 and _TOTAL.fullmatch(rows[-1][0].text):
        rows.pop()
    if _has_label_column(rows, header, left):
        rows = [row[1:] for row in rows]
    has_remarks = len(rows) > 1 and len(rows[0]) > 1 and all(is_label(row[-1]) for row in rows)
    return [row[:-1] for row in rows] if has_remarks else rows


def _span(row: Row) -> tuple[int, int]:
    filled = [j for j, cell in enumerate(row) if cell.text]
    return filled[0], filled[-1] + 1


def _is_caption(row: Row, data: Row) -> bool:
    """A line such as "Model 3" above rows that have no labels and another width."""
    words = is_label(row[_span(row)[0]]) and not is_label(data[_span(data)[0]])
    return words and _span(row)[1] != _span(data)[1]


def _is_damaged(row: Row, data: Row) -> bool:
    """A row of the matrix with a bad cell, which must be reported and not skipped as a title."""
    filled = [cell for cell in row if cell.text]
    if _span(row)[1] != _span(data)[1]:
        return is_number(filled[0]) and not any(map(is_label, filled))
    return any(is_number(c) or is_missing(c) or (re.match(r"[-+.]?\d", c.text) and not is_words(c)) for c in filled)


def _check_order(header: Row, source: str) -> None:
    """Columns are taken by position, which headings such as x3, x1, x2 would contradict."""
    named = [(cell, match) for cell in header if (match := re.fullmatch(r"(\D+)(\d{1,9})", cell.text))]
    for (_, before), (cell, after) in itertools.pairwise(named):
        if before[1] == after[1] and int(after[2]) < int(before[2]):
            raise cell.error(
                source,
                f"the heading {cell.text!r} follows {before[0]!r}. Put the columns in order, or drop the header.",
            )


def _counts(texts: list[str]) -> bool:
    return any(texts == [str(i + start) for i in range(len(texts))] for start in (0, 1))


def _is_numbered_header(rows: list[Row]) -> bool:
    """The header ",0,1,2" that pandas writes."""
    corner, *names = (cell.text for cell in rows[0][: _span(rows[0])[1]])
    labels = [row[0] for row in rows[1:]]
    labelled = all(map(is_label, labels)) or _counts([cell.text for cell in labels])
    return bool(names) and corner.lower() in _INDEX_TITLES and _counts(names) and labelled


def _has_label_column(rows: list[Row], header: Row, left: int) -> bool:
    width, column = len(rows[0]), [row[0] for row in rows]
    if width < 2:
        return False
    if all(map(is_words, column)):
        return True
    if not header or not _counts([cell.text for cell in column]):
        return False
    if _span(header)[1] == left + width - 1 and width > 2:  # R leaves the corner out
        return True
    return _span(header)[1] == left + width and header[left].text.lower() in _INDEX_TITLES


def _number(cell: Cell, decimal: str, source: str) -> float:
    number = cells.value(cell.text, decimal) if cell.number is None else cell.number
    if not cell.text:
        raise cell.error(source, "the cell is empty. Fill it in, with 0 if that is what it means.")
    if number is None or not np.isfinite(number):
        raise cell.error(source, f"{cell.text!r:.60} is not a finite number. Correct or remove it.")
    return number
