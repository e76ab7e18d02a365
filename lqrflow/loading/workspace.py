"""Find the variable that plays each role among those of a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flows.validation.errors import InputError
from flows.validation.systems import check_size
from lqrflow.loading.formats.variables import EXPORT_ADVICE, Texts, Unreadable
from lqrflow.loading.readers import FORMATS, read_variables, reading

ROLES = ("A", "B", "Q", "R", "N", "Sigma", "E", "dt", "K0", "mask", "discount")


class Workspace:
    """Names match in any letter case, an exact match winning. `chosen` overrides that, and "" there means none."""

    def __init__(self, path: Path, chosen: Mapping[str, str | None] | None = None) -> None:
        self.path, self.variables = path, read_variables(path)
        self.chosen = {_role(role): self._named(name) if name else None for role, name in (chosen or {}).items()}
        self.used: dict[str, str] = {}  # role: variable
        self.notes: list[str] = []  # what was read in a way that the user should know of
        self._values: dict[str, Any] = {}
        self.look_beside(self.chosen.get("A") or self.plain_A or self._anywhere("ABCD") or "")

    @property
    def plain_A(self) -> str | None:
        """The variable that is called A. Where the user has chosen A, only one in the same struct counts."""
        if chosen := self.chosen.get("A"):
            return self._best(self._scope_of(chosen) + "A", list(self.variables))
        return None if "A" in self.chosen else self._anywhere("A")

    def _scope_of(self, name: str) -> str:
        return "" if self.path.is_dir() else name[: name.rfind(".") + 1]

    def look_beside(self, name: str) -> None:
        """Make the struct that holds this variable the first place to look."""
        self.scope = self._scope_of(name)

    def beside(self, name: str, role: str) -> str | None:
        """The variable called `role` in the same struct, or else at the top."""
        names = [other for other in self.variables if other != name]
        return self._best(self._scope_of(name) + role, names) or self._best(role, names)

    def _best(self, wanted: str, names: list[str]) -> str | None:
        if wanted in names:
            return wanted
        similar = [name for name in names if name.lower() == wanted.lower()]
        if len(similar) > 1:
            raise self._ambiguous(wanted, similar)
        return similar[0] if similar else None

    def _ambiguous(self, role: str, names: list[str]) -> InputError:
        return InputError(
            f"{self.path} holds several candidates for {role}: {', '.join(names[:8])}. "
            f"Choose one with --var {role}={names[0]}."
        )

    def _named(self, name: str) -> str:
        if found := self._best(name, list(self.variables)):
            return found
        raise InputError(f"{self.path} has no variable {name!r}. {self._listing()} Name one of those with --var.")

    def _anywhere(self, role: str) -> str | None:
        if role in self.variables:
            return role
        names = [name for name in self.variables if name.rpartition(".")[2].lower() == role.lower()]
        names = [name for name in names if name.rpartition(".")[2] == role] or names
        if len(names) > 1:
            raise self._ambiguous(role, names)
        return names[0] if names else None

    def find(self, role: str, *aliases: str) -> str | None:
        """The variable for a role: the chosen one, or one beside A, or one at the top."""
        if role in self.chosen:
            return self.chosen[role]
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

    def is_matrix(self, name: str) -> bool:
        return not isinstance(self.variables[name], Unreadable)

    def read(self, name: str) -> Any:
        """An array, or None for a null or an empty matrix."""
        if name not in self._values:
            self._values[name] = self._read(name)
        return self._values[name]

    def _read(self, name: str) -> Any:
        with reading(self.path):
            value = self.variables[name]()
            if hasattr(value, "toarray"):
                check_size(name, value.shape)
                if hasattr(value, "check_format"):
                    value.check_format(full_check=True)
                value = value.toarray()
            return None if value is None or not np.size(value) else np.asarray(value)

    def take(self, role: str, name: str | None = None) -> Any:
        """Read the variable for a role, if there is one, and note that it was used."""
        name = name or self.find(role)
        value = None if name is None else self.read(name)
        if name is not None and value is not None:
            self.used[role] = name
        return value

    def peek(self, name: str | None) -> Any:
        """Read a variable that may have nothing to do with the plant. None unless it is a matrix."""
        return None if name is None or not self.is_matrix(name) else self.read(name)

    def texts(self, name: str | None) -> list[str]:
        variable = self.variables.get(name or "")
        return variable.lines if isinstance(variable, Texts) else []

    def without_numbering(self, role: str, value: Any, rows: int) -> Any:
        """A header that numbers the columns shows only as one row too many."""
        if value.ndim == 2 and len(value) == rows + 1 and self.path.is_dir() and rows > 1:
            steps = value[0] - np.arange(value.shape[1])
            if np.all(steps == 0) or (np.all(steps == 1) and value.shape[1] > 1):
                self.notes.append(f"The first row of {role} numbers its columns, and was taken as a header.")
                return value[1:]
        return value

    def _listing(self) -> str:
        names = list(self.variables)
        return f"It holds {', '.join(names[:30]) or 'no variables'}{', …' if len(names) > 30 else '.'}"

    def missing(self, role: str) -> InputError:
        if any(isinstance(value, Unreadable) and value.is_object for value in self.variables.values()):
            remedy = f"It holds MATLAB objects, such as ss models, which only MATLAB can read. {EXPORT_ADVICE}"
            others = any(map(self.is_matrix, self.variables))
            remedy += f" Or pick a matrix with --var {role}=NAME. {self._listing()}" if others else ""
        elif self.path.is_file() and list(self.variables) == [self.path.stem]:
            remedy = f"It holds one matrix. Give its folder, {self.path.parent}, with a file each for A and B."
        elif not self.variables:
            remedy = FORMATS
        else:
            remedy = f"{self._listing()} Pick one with --var {role}=NAME."
        return InputError(f"{self.path} has no matrix {role}. {remedy}", role)


def _role(text: str) -> str:
    known = {role.lower(): role for role in ROLES} | {"ts": "dt", "s": "N"}
    if text.lower() not in known:
        raise InputError(f"--var names the role {text!r}. Choose among {', '.join(ROLES)}, as in --var A=Af.")
    return known[text.lower()]
