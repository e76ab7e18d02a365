"""What reading a script takes, and what it gives."""

import os
from collections.abc import Callable, Container, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from flows.validation import arrays
from flows.validation.errors import InputError
from lqrflow.loading.formats.variables import Variables


class ScriptOptions(NamedTuple):
    line: int | None = None  # of the call to take
    folders: tuple[Path, ...] = ()  # whose files it may use, besides those below its own

    @classmethod
    def checked(cls, line: Any, path: Any) -> "ScriptOptions":
        given = [] if path is None else [path] if isinstance(path, str | os.PathLike) else list(path)
        folders = tuple(Path(folder).expanduser() for folder in given)
        for folder in folders:
            if not folder.is_dir():
                raise InputError(f"{folder} is no folder. Check --path (path= in Python).", "path")
        return cls(None if line is None else arrays.count("line", line), folders)


class Call(NamedTuple):
    """A script's own call of lqr, or of its kin."""

    reason: str
    names: dict[str, str]  # the variable for each role that it fills
    period: Callable[[], Any]  # 0, the period, or −1
    model: str | None  # the object that it is given
    weights_are_derived: bool  # so that none can be replaced by itself


class Script(Variables):
    """A script's variables, as they are at its call if it has one, and otherwise at its end."""

    call: Call | None = None
    samples = False  # whether it may have sampled its plant, so that a period need not be that of A
    periods: Sequence[float] = ()  # of its calls of c2d before the design
    assigned_later: Container[str] = ()  # the variables that it sets only after its call
    does_more = False  # than to set variables, such as plotting or simulating
    warnings: Sequence[str] = ()
