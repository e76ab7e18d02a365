"""One matrix from a Matrix Market file."""

import io
from pathlib import Path
from typing import Any

from flows.validation.errors import InputError
from flows.validation.systems import check_size
from lqrflow.loading.formats.text import parse_number, read_text


def read_market(path: Path) -> Any:
    import scipy.io

    lines = []
    for row, line in enumerate(read_text(path).split("\n"), 1):
        words = line.split()
        # SciPy reads up to the first character that it does not know, and would take 1.5D3 for 1.5.
        for column, word in enumerate(() if line.lstrip().startswith("%") else words):
            if (number := parse_number(word)) is None:
                raise InputError(f"{path}, row {row}, column {column + 1}: {word!r:.60} is not a number. Correct it.")
            words[column] = word if word.lstrip("-").isdigit() else repr(number)
        if words:
            lines.append(" ".join(words) + "\n")
    data = "".join(lines).encode()
    rows, columns, entries = scipy.io.mminfo(io.BytesIO(data))[:3]
    check_size(str(path), (rows, columns))
    if entries > rows * columns:
        raise ValueError("it declares more entries than fit in the matrix")
    return scipy.io.mmread(io.BytesIO(data), spmatrix=False)
