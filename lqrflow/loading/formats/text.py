"""Decoding text files, and numbers and matrices as people type them."""

import codecs
import re
from pathlib import Path

import numpy as np

from flows.types import Floats
from flows.validation.errors import InputError
from flows.validation.systems import check_size

HEAD = 64  # bytes, by which UTF-16 without a mark is recognized
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Fortran writes D or Q for the exponent's letter, and drops the letter before three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([+-]?\d+))?|([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)


def decode(data: bytes) -> str:
    """Text with plain line ends. Digits are the same in every legacy code page, so a guess there is harmless."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:HEAD]
    if encoding is None and head.count(0) > len(head) // 3:  # in UTF-16, every other byte of a number is zero
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252", errors="replace")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def is_legacy(data: bytes) -> bool:
    """Whether text is in a code page, and not in Unicode."""
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return not data.startswith(tuple(mark for mark, _ in _MARKS))
    return False


def read_text(path: Path) -> str:
    return decode(path.read_bytes())


def parse_number(text: str) -> float | None:
    """A number with a decimal point, or None. NaN and Inf are not numbers here."""
    match = _NUMBER.fullmatch(text.strip().replace("−", "-"))
    if match is None:
        return None
    return float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")


def parse_literal(text: str, name: str) -> Floats:
    """A number, a list "1, 2", a matrix "[1 0; 0 2]" or "[[1, 0], [0, 2]]", or "diag([1 2])"."""
    body = text.strip()
    if diagonal := re.fullmatch(r"diag\(([^()]*)\)", body):
        entries = parse_literal(diagonal[1], name).ravel()
        check_size(name, entries.shape)
        return np.diag(entries)
    if nested := re.fullmatch(r"\[\s*\[(.*)\]\s*,?\s*\]", body, re.DOTALL):
        rows = re.split(r"\]\s*[,;]?\s*\[", nested[1])
    else:
        inner = body[1:-1] if body.startswith("[") and body.endswith("]") else body
        rows = [row for row in re.split(r"[;\n]", inner) if row.strip()]
    hint = 'Give a number, a list like "1,2", a matrix like "[1 0; 0 2]", or the path of a file.'
    values = []
    for i, row in enumerate(rows, 1):
        cells = re.split(r"\s*,\s*|\s+", row.strip().removesuffix(",").strip())
        values.append([parse_number(cell) for cell in cells])
        if None in values[-1]:
            j = values[-1].index(None)
            raise InputError(f"{name}, row {i}, column {j + 1}: {cells[j]!r:.80} is not a number. {hint}")
        if len(cells) != len(values[0]):
            raise InputError(f"{name}: row {i} has {len(cells)} entries, but row 1 has {len(values[0])}. {hint}")
    if not values:
        raise InputError(f"{name} is empty. {hint}")
    array = np.array(values, dtype=float)
    return array if nested or len(array) > 1 else array.squeeze()
