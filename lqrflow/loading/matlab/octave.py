"""Octave's text format: blocks of "# key: value" lines, each followed by its numbers."""

import functools
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flows.validation.errors import InputError
from flows.validation.systems import check_size
from lqrflow.loading.formats.text import parse_number
from lqrflow.loading.formats.variables import MAX_DEPTH, System, Texts, Unreadable, Variables, ready

_HEADER = re.compile(r"[#%] ?(\w+): *(.*?) *")
_NUMERIC = re.compile(r"((float|bool|complex|sparse|diagonal|u?int\d+) )*(scalar|matrix)|bool")
RANGE_ROUNDING = 1e-14  # 0:0.1:0.3 has four entries, although 0.3/0.1 is just below 3


class _Block(NamedTuple):
    header: dict[str, str]
    lines: list[tuple[int, list[str]]]


def is_octave(text: str) -> bool:
    return re.search(r"^[#%] name: .*\n[#%] type: ", text, re.MULTILINE) is not None


def parse_octave(text: str, source: str) -> Variables:
    blocks: list[_Block] = []
    unread = 0  # bytes of a string, whose lines may look like anything
    for number, line in enumerate(text.split("\n"), 1):
        if unread > 0:
            blocks[-1].lines.append((number, line.split()))
            unread -= len(line.encode()) + 1
        elif header := _HEADER.fullmatch(line):
            if header[1] == "name":
                blocks.append(_Block({}, []))
            if blocks:
                blocks[-1].header.setdefault(header[1], header[2])
                is_string = header[1] == "length" and "string" in blocks[-1].header.get("type", "")
                unread = int(header[2]) if is_string else 0
        elif blocks and line.strip() and line[0] not in "#%":
            blocks[-1].lines.append((number, line.split()))
    variables: Variables = {}
    stream = iter(blocks)
    for block in stream:
        _add(variables, block.header["name"], block, stream, source)
    return variables


def _add(variables: Variables, name: str, block: _Block, rest: Iterator[_Block], source: str) -> None:
    """Take in one variable, and the blocks after it that belong to it."""
    kind = block.header.get("type", "").removeprefix("global ")
    if _NUMERIC.fullmatch(kind):
        variables[name] = functools.partial(_matrix, block, kind, f"{source}, variable {name}")
        return
    if kind in ("range", "double_range", "permutation matrix"):
        build = _permutation if "permutation" in kind else _range
        variables[name] = functools.partial(build, block, f"{source}, variable {name}")
        return
    if kind == "null_matrix":
        variables[name] = ready(None)
        return
    if block.header.get("classname") == "ss":
        variables[name] = System(name)
    if "string" in kind:
        variables[name] = Texts(name, [" ".join(words) for _, words in block.lines] or [""])
        return
    count = math.prod(_shape(block)) if kind == "cell" else int(block.header.get("length", 0))
    children = (child for _, child in zip(range(count), rest, strict=False))
    if kind in ("scalar struct", "struct", "class") and name.count(".") < MAX_DEPTH:
        for child in children:
            _add(variables, f"{name}.{child.header['name']}", child, rest, source)
    elif kind == "cell" and count == 1:  # a struct array holds each field in a cell
        for child in children:
            _add(variables, name, child, rest, source)
    else:
        items: Variables = {}
        for i, child in enumerate(children):
            _add(items, f"{name}.{i}", child, rest, source)
        texts = [item for item in items.values() if isinstance(item, Texts)]
        if kind == "cell" and len(texts) == len(items):
            variables[name] = Texts(name, (" ".join(text.lines) for text in texts))
        else:
            variables[name] = Unreadable(name, f"an Octave {kind}")


def _shape(block: _Block) -> tuple[int, ...]:
    if "ndims" in block.header:
        return tuple(int(word) for word in block.lines[0][1])
    return int(block.header.get("rows", 1)), int(block.header.get("columns", 1))


def _entry(word: str, where: str) -> complex:
    parts = [parse_number(part) for part in (word[1:-1].split(",") if word.startswith("(") else [word])]
    numbers = [part for part in parts if part is not None]
    if len(numbers) < len(parts) or not np.isfinite(numbers).all():
        raise InputError(f"{where}: {word!r:.60} is not a finite number. Correct it.")
    return complex(*numbers)


def _numbers(block: _Block, source: str) -> list[float]:
    return [_entry(word, f"{source}, row {row}").real for row, words in block.lines for word in words]


def _range(block: _Block, source: str) -> Any:
    """base:increment:limit. With an increment of 0, the second number counts the entries."""
    base, limit, increment = _numbers(block, source)
    count = math.floor((limit - base) / increment * (1 + RANGE_ROUNDING)) + 1 if increment else int(limit)
    check_size(source, (1, count))
    return base + increment * np.arange(count)[None]


def _permutation(block: _Block, source: str) -> Any:
    """The columns of the identity in this order, or for the orientation "r" its rows."""
    order = _numbers(block, source)
    check_size(source, (len(order), len(order)))
    if sorted(order) != list(range(1, len(order) + 1)) or len(order) != int(block.header["size"]):
        raise InputError(f"{source} is no permutation of its size. Save it again.")
    columns = np.eye(len(order))[:, np.array(order, int) - 1]
    return columns if block.header["orient"] == "c" else columns.T


def _matrix(block: _Block, kind: str, source: str) -> Any:
    shape = _shape(block)
    check_size(source, shape)
    by_columns = "ndims" in block.header
    values = np.array(
        [
            _entry(word, f"{source}, row {row}, column {column}")
            for row, words in block.lines[by_columns:]
            for column, word in enumerate(words, 1)
        ]
    )
    if "sparse" in kind:
        expected = 3 * int(block.header["nnz"])
    else:
        expected = min(shape) if "diagonal" in kind else math.prod(shape)
    if len(values) != expected:
        raise InputError(f"{source} has {len(values)} numbers where its header promises {expected}. Save it again.")
    if "sparse" in kind:
        matrix = np.zeros(shape, complex)
        if not np.isin(np.concatenate([values[0::3], values[1::3]]), np.arange(1, max(shape) + 1)).all():
            raise InputError(f"{source} has an index that is not in the matrix. Save it again.")
        rows, columns = (values[k::3].real.astype(int) - 1 for k in (0, 1))
        matrix.flat[np.ravel_multi_index((rows, columns), shape)] = values[2::3]
    elif "diagonal" in kind:
        matrix = np.zeros(shape, complex)
        np.fill_diagonal(matrix, values)
    else:
        matrix = values.reshape(shape, order="F" if by_columns else "C")
    if matrix.imag.any():
        return matrix
    with np.errstate(over="ignore"):  # an infinity is refused later, by name
        return matrix.real.astype(bool if "bool" in kind else np.float32 if "float" in kind else float)
