"""The cells of a delimited text file: which delimiter, which decimal mark, and what each cell holds."""

import csv
import re
from typing import NamedTuple

from flows.validation.errors import InputError
from lqrflow.loading.formats.text import parse_number

DELIMITERS = ("\t", ";", "|", ",", " ")  # in order of precedence; " " is any run of blanks
TRIED_LINES = 40  # by which the delimiter is found
_MISSING = re.compile(r"[+-]?(nan|inf(inity)?)|na|n/a|null|none|true|false|#.*[!?]|#n/a|#+", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


class Cell(NamedTuple):
    text: str
    row: int  # counted from 1, as an editor does
    column: int
    number: float | None = None  # where a workbook holds a number, and not text

    def error(self, source: str, problem: str) -> InputError:
        return InputError(f"{source}, row {self.row}, column {self.column}: {problem}")


Row = list[Cell]


def split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """The rows that hold anything."""
    rows = []
    for number, line in lines:
        if delimiter == " ":
            line = " ".join(re.split(r"[ \t]+", line.strip()))
        texts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        row = [Cell(text.strip().replace("−", "-"), number, column) for column, text in enumerate(texts, 1)]
        if any(cell.text for cell in row):
            rows.append(row)
    return rows


def value(text: str, decimal: str) -> float | None:
    """The number in a cell. A thousands mark counts only where it cannot be a decimal mark."""
    text = re.sub(r"(?<=\d)['’\u00a0\u202f](?=\d{3})", "", text)
    thousands = "," if decimal == "." else "."
    whole, mark, rest = text.partition(decimal)
    if _GROUPED[thousands].fullmatch(whole) and (mark or whole.count(thousands) > 1):
        text = whole.replace(thousands, "") + mark + rest
    return None if thousands in text else parse_number(text.replace(",", "."))


def is_number(cell: Cell) -> bool:
    return value(cell.text, ".") is not None or value(cell.text, ",") is not None


def is_label(cell: Cell) -> bool:
    """Words, as opposed to a number, a mistyped number or a mark for a missing one."""
    return bool(re.match(r"[^-+.,=\d]", cell.text)) and not is_missing(cell)


def is_missing(cell: Cell) -> bool:
    return bool(_MISSING.fullmatch(cell.text))


def is_words(cell: Cell) -> bool:
    """A label, or a remark that merely starts with a number."""
    return is_label(cell) or (len(re.findall(r"[^\W\d]", cell.text)) > 2 and " " in cell.text)


def is_data(row: Row) -> bool:
    """Numbers, with at most a label before them and a remark after."""
    filled = [cell for cell in row if cell.text]
    numbers = filled[1:] if is_words(filled[0]) else filled
    numbers = numbers[:-1] if len(numbers) > 1 and is_label(numbers[-1]) else numbers
    return bool(numbers) and all(map(is_number, numbers))


def find_delimiter(lines: list[tuple[int, str]]) -> str:
    """The delimiter under which the most rows read as numbers."""

    def score(delimiter: str) -> tuple[int, int]:
        try:
            rows = split(lines[:TRIED_LINES], delimiter)
        except csv.Error:  # a whole long line taken as one cell
            return -1, -1
        data = sum(map(is_data, rows))
        return data, 0 if data else sum(is_number(cell) for row in rows for cell in row)

    return max(DELIMITERS, key=score)


def find_decimal_mark(cells: list[Cell], delimiter: str, source: str) -> str:
    """A point, unless some cell is a number only with a decimal comma."""
    cells = [cell for cell in cells if cell.number is None]
    commas = [cell for cell in cells if "," in cell.text and value(cell.text, ".") is None and is_number(cell)]
    if not commas:
        return "."
    if delimiter != ";" and all(_GROUPED[","].fullmatch(cell.text) for cell in commas):
        raise commas[0].error(
            source,
            f"{commas[0].text!r} is ambiguous: the comma may mark decimals or thousands. "
            "Save the file with decimal points and no thousands marks.",
        )
    for cell in cells:
        if value(cell.text, ",") is None and is_number(cell):
            raise cell.error(
                source,
                f"{cell.text!r} has a point, but {commas[0].text!r} in row {commas[0].row} has a comma, so the "
                "decimal mark is ambiguous. Use one decimal mark throughout, and no thousands marks.",
            )
    return ","
