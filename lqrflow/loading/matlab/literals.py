"""The values that a script may assign without being run: text, numbers, and the simplest matrices of numbers."""

import functools
import re
from typing import Any

import numpy as np

from flows.validation.errors import InputError
from flows.validation.systems import check_size
from lqrflow.loading.formats.text import parse_literal, parse_number


def strings(text: str) -> list[str] | None:
    """Of 'angle', {'angle', 'rate'} or ["angle" "rate"]."""
    string = r"""'((?:[^'\n]|'')*)'|"([^"\n]*)\""""
    found = [single.replace("''", "'") + double for single, double in re.findall(string, text)]
    return found if found and re.fullmatch(r"[\s,;{}\[\]]*", re.sub(string, "", text)) else None


def plain_value(text: str, name: str) -> Any:
    """What builds the value, if it is a number, a matrix of numbers, or eye, zeros, ones or diag of such.

    A number may multiply those, and they may be transposed.
    """
    factor, star, rest = text.partition("*")
    if star:
        number = parse_number(factor.rstrip(" .") if factor.endswith(".") else factor)  # the dot of .*
        build = plain_value(rest, name) if "*" not in rest else None
        return None if number is None or build is None else lambda: number * build()
    text = text.strip()
    if (untransposed := re.sub(r"\.?'$", "", text)) != text:
        build = None if untransposed.endswith("'") else plain_value(untransposed, name)
        return build and (lambda: build().T)
    if text in ("true", "false"):
        return lambda: np.array(text == "true")
    if filled := re.fullmatch(r"(eye|zeros|ones)\s*\(\s*(\d{1,9})\s*(?:,\s*(\d{1,9})\s*)?\)", text):
        return functools.partial(_filled, name, filled[1], int(filled[2]), int(filled[3] or filled[2]))
    if diagonal := re.fullmatch(r"diag\s*\(([^()]*)\)", text):
        build = plain_value(diagonal[1], name)
        return build and (lambda: _diag(name, build()))
    return _literal(text)


def _filled(name: str, function: str, rows: int, columns: int) -> Any:
    check_size(name, (rows, columns))
    return np.eye(rows, columns) if function == "eye" else np.full((rows, columns), float(function == "ones"))


def _diag(name: str, value: Any) -> Any:
    check_size(name, value.shape)
    return np.diag(value.ravel()) if 1 in value.shape else np.diag(value)[:, None]


def _literal(text: str) -> Any:
    if re.fullmatch(r"\[\s*\]", text):
        return lambda: None
    is_matrix = re.fullmatch(r"\[[^\[\]]*\]", text)
    # MATLAB reads [1 - 2] and [1-2] as one number, and Fortran's 1.5-100 is a difference there too.
    if not (is_matrix or parse_number(text) is not None) or re.search(r"[\d.][-+]|[qQ]", text):
        return None
    try:
        value = np.atleast_2d(parse_literal(re.sub(r"(?m)(^|[\[,;])[ \t]*([-+])[ \t]+", r"\1\2", text), ""))
    except InputError:
        return None
    return lambda: value
