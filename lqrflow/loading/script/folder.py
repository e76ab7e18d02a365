"""The files that a script uses: other scripts, functions, and what `load` reads."""

import contextlib
import io
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from flows.validation.errors import InputError
from lqrflow.loading.formats.text import read_text
from lqrflow.loading.formats.variables import System, Texts, Undecoded, Variables, reading
from lqrflow.loading.script.library.budget import allow
from lqrflow.loading.script.library.values import EMPTY, Lines, Model, NotKnown, Unknown, Value
from lqrflow.loading.script.search_path import Ambiguous, SearchPath
from lqrflow.loading.script.syntax import tree
from lqrflow.loading.script.syntax.statements import parse

MOST_BYTES = 2**25  # of one script
_TABLES = (".txt", ".dat", ".csv")
# Each of these takes precedence over a .m file of the same name.
_OTHER_CODE = (".mlx", ".p", ".slx", ".mdl", ".mex", ".mexa64", ".mexw64", ".mexmaci64", ".mexmaca64", ".oct")
_CLASSES = ("@double", "@ss")  # folders of methods for the values that a plant is made of
LONGEST_PATH = 60  # characters in a message
ALLOW = "--path DIR (path= in Python) allows another folder"


def read_program(path: Path, is_main: bool) -> tree.Program:
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path} passes the limit of {MOST_BYTES >> 20} MiB for a script. Save the plant as .mat.")
    return parse(read_text(path), path, is_main)


class Folder:
    def __init__(self, script: Path, read_file: Callable[[Path], Variables], allowed: Sequence[Path]) -> None:
        self.search, self.read_file = SearchPath(script.absolute().parent, allowed), read_file
        self.rewritten: set[str] = set()  # the stems of files that the script may have written
        self.programs: dict[Path, tree.Program] = {}

    def file(self, name: str) -> Path | None:
        return None if PureWindowsPath(name).stem in self.rewritten else self.search.file(name)

    def surely_has(self, name: str) -> bool:
        try:
            path = self.file(name)
        except Ambiguous:
            return False
        return path is not None and (path.parent == self.search.present or path.parent not in self.search.doubtful)

    def function_file(self, name: str, caller: Path, is_built_in: bool) -> Path | None:
        """By MATLAB's order of precedence: a private function, a method, the present folder, and then the path."""
        private = caller.absolute().parent / "private"
        if f"{name}.m" not in self.search.names_in(private):
            for folder, kind in itertools.product(self.search.folders(), _CLASSES):
                if kind in self.search.names_in(folder) and f"{name}.m" in self.search.names_in(folder / kind):
                    raise Ambiguous(f"{name} may be the method in {kind}, which lqrflow does not read")
            self.search.check_unambiguous(f"{name}.m", is_built_in)
        for folder in (private, *self.search.folders()):
            names = self.search.names_in(folder)
            if other := next(
                (form for form in (f"@{name}", *(name + end for end in _OTHER_CODE)) if form in names), None
            ):
                raise NotKnown(f"{name} is {other}, which lqrflow does not read")
            if f"{name}.m" in names:
                if (path := self.file(str(folder / f"{name}.m"))) is None:
                    raise NotKnown(not_found(f"{name}.m"))
                return path
        return None

    def program(self, path: Path) -> tree.Program:
        if path not in self.programs:
            self.programs[path] = read_program(path, is_main=False)
        return self.programs[path]

    def may_set_variables(self, name: str) -> bool:
        """Whether some function of this name could reach its caller's variables."""
        files = self.search.all_files(f"{name}.m")
        return any(
            path.stat().st_size > MOST_BYTES or re.search(rb"assignin|evalin", path.read_bytes()) for path in files
        )

    def load(self, name: str, place: tree.Place) -> Value:
        """A struct of the file's variables, or the matrix of a table."""
        path = self.file(name if PureWindowsPath(name).suffix else f"{name}.mat")
        if path is None:
            raise NotKnown(not_found(name))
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
            raise NotKnown(f"{_shown(name)} cannot be read")
        return _nested(variables, place)


def not_found(name: str) -> str:
    return f"{_shown(name)} is no file in or below the script's folder, or is written by the script. {ALLOW}"


def _shown(path: str) -> str:
    return path if len(path) <= LONGEST_PATH else f"…{path[-LONGEST_PATH:]}"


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
        return variable.lines[0] if len(variable.lines) == 1 else Lines(tuple(variable.lines))
    if isinstance(variable, Undecoded):
        return Unknown(place, f"{variable.name} is {variable.kind}, which only MATLAB can read", variable)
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
