"""A file's variables, found by name and read when they are needed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flows.validation.errors import InputError
from flows.validation.systems import check_size
from lqrflow.loading.folder import CONTAINER_SUFFIXES, read_variables
from lqrflow.loading.formats.variables import Headed, System, Texts, Unreadable, listed, reading, struct_of
from lqrflow.loading.missing import listing
from lqrflow.loading.readers import MATRIX_SUFFIXES
from lqrflow.loading.script.result import Script, ScriptOptions

ROLES: tuple[str, ...] = ("A", "B", "Q", "R", "N", "Sigma", "E", "C", "D", "dt", "K0", "mask", "discount", "noise")
ROLES += ("sensor_noise", "order")


class Workspace:
    """Names match in any letter case, an exact match winning. `chosen` overrides that, and "" there means none."""

    def __init__(
        self, path: Path, chosen: Mapping[str, str | None] | None = None, options: ScriptOptions | None = None
    ) -> None:
        self.path, self.variables = path, read_variables(path, options)
        self.script = self.variables if isinstance(self.variables, Script) else None
        if options and options != ScriptOptions() and self.script is None:
            name = "path" if options.line is None else "line"
            raise InputError(f"{path} is no script. Leave out --{name} ({name}= in Python).", name)
        self.call = self.script.call if self.script else None
        self.systems = [name for name, variable in self.variables.items() if isinstance(variable, System)]
        self.is_case_sensitive = False
        self.chosen = {_role(role): name and self._named(name, _role(role)) for role, name in (chosen or {}).items()}
        # A script has its own letters: beside A and B, a q or an r is some parameter.
        self.is_case_sensitive = self.script is not None and bool("A" in self.variables or self.call)
        self.used: dict[str, str] = {}  # role: variable
        self.notes: list[str] = []  # what was read in a way that the user should know of
        self.headings: dict[str, list[str]] = {}  # of the variables that were read from a table
        self._orders: dict[frozenset[str], list[str]] = {}  # in which each set of names first appeared
        self._values: dict[str, Any] = {}
        self._numbered: set[str] = set()  # the roles whose tables had such a header
        self.look_beside(self.chosen.get("A") or next(iter(self.anywhere("A") + self.anywhere("ABCD")), ""))

    def scope_of(self, name: str) -> str:
        """The struct that holds a variable, with its dot."""
        is_file_name = self.path.is_dir() and name.lower().endswith((*MATRIX_SUFFIXES, *CONTAINER_SUFFIXES))
        return "" if is_file_name else struct_of(name)

    def system_of(self, name: str) -> str | None:
        owners = (name[:i] for i, letter in enumerate(name) if letter == ".")
        return next((owner for owner in owners if isinstance(self.variables.get(owner), System)), None)

    def part(self, system: str | None, *parts: str) -> str | None:
        """The variable for a property of an object, under any of these spellings."""
        names = (f"{system}.{spelling}" for part in parts for spelling in (part, part.lower()))
        return next((name for name in names if system and name in self.variables), None)

    def look_beside(self, name: str) -> None:
        """Make the struct that holds this variable the first place to look."""
        self.scope = self.scope_of(name)

    def beside(self, name: str, role: str) -> str | None:
        """The variable called `role` in the same struct, or else at the top."""
        names = [other for other in self.variables if other != name]
        return self._best(self.scope_of(name) + role, names) or self._best(role, names)

    def _best(self, wanted: str, names: list[str]) -> str | None:
        if wanted in names or self.is_case_sensitive:
            return wanted if wanted in names else None
        similar = [name for name in names if name.lower() == wanted.lower()]
        if len(similar) > 1:
            raise InputError(
                f"{self.path} holds several candidates for {wanted}: {listed(similar)}. "
                f"Choose one with --var {wanted}={similar[0]}."
            )
        return similar[0] if similar else None

    def _named(self, name: str, role: str) -> str:
        """The variable that `--var` means. An object stands for its matrix of that role."""
        found = self._best(name, list(self.variables))
        if found is None or found in self.systems:
            found = self._best(f"{found or name}.{role}", list(self.variables)) or found
        if found is None:
            raise InputError(
                f"{self.path} has no variable {name!r}. {listing(self.variables)} Name one of those with --var."
            )
        return found

    def anywhere(self, role: str) -> list[str]:
        """The variable of this name at the top, or else those in any struct. Objects are not searched."""
        if role in self.variables:
            return [role]
        names = [name for name in self.variables if name.rpartition(".")[2].lower() == role.lower()]
        names = [name for name in names if not self.system_of(name)]
        return [name for name in names if name.rpartition(".")[2] == role] or names

    def find(self, role: str, *aliases: str) -> str | None:
        """The variable for a role: the chosen one, or one beside A, or one at the top."""
        if role in self.chosen:
            return self.chosen[role] or None
        taken = set(self.chosen.values())
        names = [name for name in self.variables if name not in taken]
        for scope in (self.scope, ""):
            for wanted in aliases or (role,):
                if found := self._best(scope + wanted, names):
                    return found
        nested = [name for name in names if name.rpartition(".")[2] == role]
        if role in ("Q", "R") and len(nested) == 1 and f"{nested[0][:-1]}A" not in self.variables:
            return nested[0]  # weights kept in a struct of their own
        return None

    def read(self, name: str) -> Any:
        """An array, or None for a null or an empty matrix."""
        if name not in self._values:
            with reading(self.path):
                self._values[name] = self._read(name)
        return self._values[name]

    def _read(self, name: str) -> Any:
        value = self.variables[name]()
        if isinstance(value, Headed):
            value = self._in_order(name, value)
        if hasattr(value, "toarray"):
            check_size(name, value.shape)
            if hasattr(value, "check_format"):
                value.check_format(full_check=True)
            value = value.toarray()
        return None if value is None or not np.size(value) else np.asarray(value)

    def _in_order(self, name: str, table: Headed) -> Any:
        """Names that have appeared before, as the rows of A have, put a table's rows and columns in that order."""
        matrix = table.matrix
        for axis, (what, candidates) in enumerate((("rows", table.labels), ("columns", [table.headings]))):
            lists = [names for names in candidates if len(set(names)) == len(names) > 0]
            if not lists:
                continue
            names = next((names for names in lists if frozenset(names) in self._orders), lists[0])
            order = self._orders.get(frozenset(names), names)
            positions = [names.index(entry) for entry in order]
            for other in lists:
                self._orders.setdefault(frozenset(other), [other[i] for i in positions])
            if order != names:
                matrix = matrix.take(positions, axis)
                self.notes.append(f"The {what} of {name} were put in order by their names.")
            if what == "columns":
                self.headings[name] = order
        return matrix

    def take(self, role: str, name: str | None) -> Any:
        """Read the variable for a role, if there is one, and note that it was used."""
        value = None if name is None else self.read(name)
        if name is not None and value is not None:
            self.used[role] = name
        return value

    def origin(self, role: str) -> str:
        return f"It is the variable {self.used[role]} of {self.path}"

    def peek(self, name: str | None, strict: bool = False) -> Any:
        """Read a variable that may have nothing to do with the plant. None unless it is a matrix.

        With `strict`, one that is meant to be a matrix but is faulty is refused.
        """
        try:
            return None if name is None else self.read(name)
        except InputError:
            if strict and not isinstance(self.variables[name or ""], Unreadable):
                raise
            return None

    def texts(self, name: str | None) -> list[str]:
        variable = self.variables.get(name or "")
        return variable.lines if isinstance(variable, Texts) else []

    def without_numbering(self, role: str, value: Any, rows: int) -> Any:
        """A header that numbers the columns shows only as one row too many."""
        if value.ndim == 2 and len(value) == rows + 1 and (self.path.is_dir() or self.path.suffix[:4] == ".xls"):
            steps = value[0] - np.arange(value.shape[1])
            is_sure = rows > 1 or bool(self._numbered)  # two numbers may also be a vector
            if is_sure and (np.all(steps == 0) or (np.all(steps == 1) and value.shape[1] > 1)):
                self._numbered.add(role)
                self.notes.append(f"The first row of {role} numbers its columns, and was taken as a header.")
                return value[1:]
        return value


def _role(text: str) -> str:
    known = {role.lower(): role for role in ROLES} | {"ts": "dt", "s": "N"}
    if text.lower() not in known:
        raise InputError(f"--var names the role {text!r}. Choose among {', '.join(ROLES)}, as in --var A=Af.")
    return known[text.lower()]
