"""JSON: an object whose members are the matrices, as lists of rows."""

import functools
import json
from pathlib import Path
from typing import Any

from flows.validation.errors import InputError
from flows.validation.systems import check_size
from lqrflow.loading.formats.text import decode, is_legacy, parse_literal, parse_number
from lqrflow.loading.formats.variables import MAX_DEPTH, Texts, Variables


def read_json(path: Path) -> Variables:
    data, source = path.read_bytes(), str(path)

    def members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key.strip() in found and found[key.strip()] != value:
                raise InputError(f"{source} gives {key!r} twice, with different values. Remove one.")
            found[key.strip()] = value
        return found

    try:
        document = json.loads(decode(data), object_pairs_hook=members)
    except json.JSONDecodeError as error:
        # The second byte of a Japanese or Chinese letter can be a backslash.
        if is_legacy(data) and "escape" in error.msg:
            raise InputError(
                f"{source} is in a legacy encoding, such as Shift JIS (cp932), which garbles row {error.lineno}. "
                "Save it as UTF-8."
            ) from error
        raise InputError(
            f"{source}, row {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg}). "
            "Correct it there; JSON has no comments, single quotes or trailing commas."
        ) from error
    variables: Variables = {}
    _add(variables, "", document, source)
    return variables


def _add(variables: Variables, name: str, value: Any, source: str) -> None:
    if name.rpartition(".")[2] == "noise" and _is_list_of_pairs(value):
        value = {f"{letter}{i}": Z for i, pair in enumerate(value, 1) for letter, Z in zip("AB", pair, strict=True)}
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = value[0] if len(value) == 1 else {str(i): item for i, item in enumerate(value, 1)}
    if isinstance(value, dict) and name.count(".") < MAX_DEPTH:
        for key, member in value.items():
            _add(variables, f"{name}.{key}" if name else key, member, source)
    elif _is_list_of_words(value):
        variables[name] = Texts(name, value)
    else:
        variables[name or "(unnamed)"] = functools.partial(_value, value, f"{source}, {name or 'matrix'}")


def _is_list_of_words(value: Any) -> bool:
    if not isinstance(value, list) or not value:
        return False
    return all(isinstance(item, str) and parse_number(item) is None for item in value)


def _is_list_of_pairs(value: Any) -> bool:
    """Of matrices, or nulls. Pairs of numbers are a plain matrix."""
    is_list = isinstance(value, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in value)
    return is_list and any(Z is None or isinstance(Z, list) for pair in value for Z in pair)


def _value(value: Any, source: str) -> Any:
    if isinstance(value, str):
        words = {"true": True, "false": False, "": None}
        word = value.strip().lower()
        return words[word] if word in words else _quoted(value, source)
    if not isinstance(value, list):
        return value
    if not all(isinstance(row, list) for row in value):
        return [_entry(entry, f"{source}, entry {i}") for i, entry in enumerate(value, 1)]
    check_size(source, (len(value), len(value[0]) if value else 0))
    for i, row in enumerate(value, 1):
        if len(row) != len(value[0]):
            raise InputError(f"{source}: row {i} has {len(row)} entries, but row 1 has {len(value[0])}. Fill it in.")
    return [_row(row, f"{source}, row {i}") for i, row in enumerate(value, 1)]


def _row(row: list[Any], source: str) -> list[Any]:
    if set(map(type, row)) <= {int, float}:
        return row
    return [_entry(entry, f"{source}, column {j}") for j, entry in enumerate(row, 1)]


def _quoted(text: str, source: str) -> Any:
    """A matrix in quotes needs its brackets, or "1,5" would be two numbers."""
    return parse_literal(text, source) if "[" in text else _entry(text, source)


def _entry(entry: Any, where: str) -> Any:
    number = parse_number(entry) if isinstance(entry, str) else entry
    if not isinstance(number, int | float):
        raise InputError(f"{where}: {json.dumps(entry):.60} is not a number. Write one, with a decimal point.")
    return number
