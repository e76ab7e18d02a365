"""The files in a script's own folder: other scripts, functions, and what `load` reads. No other file is opened."""

import contextlib
import io
import os
from collections.abc import Callable
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from flows.validation.errors import InputError
from lqrflow.loading.formats.text import read_text
from lqrflow.loading.formats.variables import System, Texts, Variables, reading
from lqrflow.loading.script.library.budget import allow
from lqrflow.loading.script.library.values import EMPTY, Cell, Model, NotKnown, Unknown, Value
from lqrflow.loading.script.syntax import tree
from lqrflow.loading.script.syntax.statements import parse

MOST_BYTES = 2**25  # of one script
_TABLES = (".txt", ".dat", ".csv")


def read_program(path: Path, is_main: bool) -> tree.Program:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} passes the limit of {MOST_BYTES >> 20} MiB for a script. Save the plant as .mat.")
    return parse(read_text(path), path, is_main)


class Folder:
    def __init__(self, script: Path, read_file: Callable[[Path], Variables]) -> None:
        self.path, self.read_file = script.absolute().parent, read_file
        self.is_left = False  # by cd
        self.rewritten: set[str] = set()  # the stems of files that the script may have written
        self.programs: dict[str, tree.Program] = {}

    @cached_property
    def _names(self) -> set[str]:
        with contextlib.suppress(OSError):
            return set(os.listdir(self.path))  # noqa: PTH208
        return set()

    def file(self, name: str) -> Path | None:
        name = name.removeprefix("./").removeprefix(".\\")
        if name not in self._names or self.is_left or Path(name).stem in self.rewritten:
            return None
        path = self.path / name
        return path if path.is_file() and path.resolve().parent == self.path.resolve() else None

    def program(self, name: str) -> tree.Program | None:
        if (path := self.file(f"{name}.m")) is None:
            return None
        if name not in self.programs:
            self.programs[name] = read_program(path, is_main=False)
        return self.programs[name]

    def load(self, name: str, place: tree.Place) -> Value:
        """A struct of the file's variables, or the matrix of a table."""
        path = self.file(name if Path(name).suffix else f"{name}.mat")
        if path is None:
            raise NotKnown(f"{name:.60} is no file in the script's folder, or is written by the script")
        allow(products=1e7 + 1e3 * path.stat().st_size ** 0.75)
        try:
            with reading(path):
                variables = self.read_file(path) if path.suffix.lower() in (".mat", *_TABLES) else {}
                is_table = path.suffix.lower() in _TABLES and list(variables) == [path.stem]
                if is_table:
                    return np.loadtxt(io.StringIO(read_text(path).replace(",", " ")), comments=("%", "#"), ndmin=2)
        except InputError:
            variables = {}
        if not variables:
            raise NotKnown(f"{name:.60} cannot be read")
        return _nested(variables, place)


def _nested(variables: Variables, place: tree.Place) -> dict[str, Value]:
    """With structs and objects in place of the dots in the names."""
    members: dict[str, Variables] = {}
    for name, variable in variables.items():
        first, _, rest = name.partition(".")
        members.setdefault(first, {})[rest] = variable
    values = {}
    for name, parts in members.items():
        own = parts.pop("", None)
        if isinstance(own, System):
            values[name] = _model(parts, place)
        else:
            values[name] = _nested(parts, place) if own is None else _value(name, own, place)
    return values


def _value(name: str, variable: Callable[[], Any], place: tree.Place) -> Value:
    if isinstance(variable, Texts):
        return variable.lines[0] if len(variable.lines) == 1 else Cell.of([[line] for line in variable.lines])
    with contextlib.suppress(InputError, NotKnown), reading(place.source.path):
        value = variable()
        allow(*np.shape(value))
        value = EMPTY if value is None else np.atleast_2d(value.toarray() if hasattr(value, "toarray") else value)
        if value.ndim == 2 and value.dtype.kind + str(value.itemsize) in ("f8", "b1"):
            return value
    return Unknown(place, f"{name} in that file is no real matrix of doubles")


def _model(parts: Variables, place: tree.Place) -> Value:
    if "Delay" in parts:
        return Unknown(place, "the model has a delay, which A and B alone do not describe")
    named = {name.lower(): variable for name, variable in parts.items()}
    named |= {new: named[old] for old, new in (("lti.tsam", "ts"), ("stname", "statename")) if old in named}
    found = {f.name: _value(f.name, named[f.name.lower()], place) for f in fields(Model) if f.name.lower() in named}
    absent = Unknown(place, "a part of that model cannot be read")
    return Model(**dict.fromkeys(("A", "B", "C", "D", "Ts"), absent) | {"E": EMPTY} | found)
