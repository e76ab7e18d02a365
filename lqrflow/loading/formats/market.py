"""One matrix from a Matrix Market file. SciPy reads it, once it is known to hold what its header says."""

import io
from pathlib import Path
from typing import Any

from flows.validation.errors import InputError
from flows.validation.systems import check_size
from flows.validation.text import counted
from lqrflow.loading.formats.text import parse_number, read_text

BANNER = "%%matrixmarket"
_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}  # per entry

Line = tuple[int, list[float]]


def is_market(text: str) -> bool:
    return text.lstrip().lower().startswith(BANNER)


def read_market(path: Path) -> Any:
    import scipy.io

    text = read_text(path)
    header = text.lstrip().partition("\n")[0].lower().split()
    if len(header) != 5 or header[:2] != [BANNER, "matrix"] or header[3] not in _VALUES:
        raise InputError(
            f'{path} does not start as a Matrix Market file does: "%%MatrixMarket matrix array real general".'
        )
    _, _, layout, field, symmetry = header
    lines = _lines(text, path)
    indices = 2 if layout == "coordinate" else 0
    _check_shape(lines, indices, _VALUES[field], symmetry, path)
    # SciPy cuts every value of an "integer" matrix short at its decimal point, so all are read as real.
    written = [f"%%MatrixMarket matrix {layout} {'real' if _VALUES[field] == 1 else field} {symmetry}"]
    written += [" ".join(str(int(count)) for count in lines[0][1])]
    written += [" ".join([*(str(int(i)) for i in line[:indices]), *map(repr, line[indices:])]) for _, line in lines[1:]]
    return scipy.io.mmread(io.BytesIO("\n".join([*written, ""]).encode()), spmatrix=False)


def _lines(text: str, path: Path) -> list[Line]:
    lines = []
    for row, line in enumerate(text.split("\n"), 1):
        numbers = []
        for column, word in enumerate(() if line.lstrip().startswith("%") else line.split(), 1):
            if (number := parse_number(word)) is None:
                raise InputError(f"{path}, row {row}, column {column}: {word!r:.60} is not a number. Correct it.")
            numbers.append(number)
        lines += [(row, numbers)] if numbers else []
    return lines


def _check_shape(lines: list[Line], indices: int, values: int, symmetry: str, path: Path) -> None:
    """SciPy passes over numbers that it does not expect, and adds up an entry that is given twice."""
    size = lines[0][1] if lines else []
    if len(size) != (3 if indices else 2) or not all(count.is_integer() and count >= 0 for count in size):
        raise InputError(f"{path} has no line with the size of its matrix. Save it again.")
    rows, columns = int(size[0]), int(size[1])
    check_size(str(path), (rows, columns))
    triangle = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    promised = int(size[2]) if indices else rows * columns if symmetry == "general" else triangle
    if len(lines) - 1 != promised or not rows * columns or (symmetry != "general" and rows != columns):
        raise InputError(f"{path} has {len(lines) - 1} entries, which does not fit its header. Save it again.")
    seen = set()
    for row, line in lines[1:]:
        place = tuple(line[:indices] if symmetry == "general" else sorted(line[:indices]))
        if len(line) != indices + values or not all(index.is_integer() for index in place):
            wanted = "two whole indices and " * bool(indices) + counted(values, "value")
            raise InputError(f"{path}, row {row}: the header asks for {wanted} on each line. Correct one or the other.")
        if indices and symmetry != "general" and place in seen:
            raise InputError(f'{path}, row {row}: a {symmetry} matrix gives this entry twice. Call it "general".')
        seen.add(place)
