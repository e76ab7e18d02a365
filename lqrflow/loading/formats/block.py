"""Find the matrix among the cells of a table: the rectangle of numbers, without all that surrounds it."""

import itertools
import re

from flows.validation.errors import InputError
from lqrflow.loading.formats.cells import Cell, Row, is_data, is_label, is_missing, is_number, is_words

_INDEX_TITLES = {"", "#", "i", "id", "idx", "index", "no", "no.", "nr", "row", "state", "unnamed: 0"}
_TOTAL = re.compile(r"(grand )?total:?|sum:?", re.IGNORECASE)


def numeric_block(rows: list[Row], source: str) -> list[Row]:
    """Without titles, headers, labels, margins and closing notes."""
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

    left = min(_span(row).start for row in rows)
    right = max(_span(row).stop for row in rows)
    if header and _span(header).stop > right and sum(bool(cell.text) for cell in header) > 1 and len(rows[0]) > right:
        right += 1  # a column with a heading and no numbers
    rows = [[row[j] if j < len(row) else Cell("", row[0].row, j + 1) for j in range(left, right)] for row in rows]
    _check_order(header, source)
    if len(rows) > 1 and _TOTAL.fullmatch(rows[-1][0].text):
        rows.pop()
    if has_labels := _has_label_column(rows, header, left):
        rows = [row[1:] for row in rows]
    has_remarks = (len(rows) > 1 or has_labels) and len(rows[0]) > 1 and all(is_label(row[-1]) for row in rows)
    return [row[:-1] for row in rows] if has_remarks else rows


def _span(row: Row) -> range:
    """The columns from the first filled cell to the last."""
    filled = [j for j, cell in enumerate(row) if cell.text]
    return range(filled[0], filled[-1] + 1)


def _is_caption(row: Row, data: Row) -> bool:
    """A line such as "Model 3" above rows that have no labels and another width."""
    words = is_label(row[_span(row).start]) and not is_label(data[_span(data).start])
    return words and _span(row).stop != _span(data).stop


def _is_damaged(row: Row, data: Row) -> bool:
    """A row of the matrix with a bad cell, which must be reported and not skipped as a title."""
    filled = [cell for cell in row if cell.text]
    if _span(row).stop != _span(data).stop:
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
    corner, *names = (cell.text for cell in rows[0][: _span(rows[0]).stop])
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
    if _span(header).stop == left + width - 1 and width > 2:  # R leaves the corner out
        return True
    return _span(header).stop == left + width and header[left].text.lower() in _INDEX_TITLES
