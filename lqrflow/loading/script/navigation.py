"""The functions with which a script names folders, and moves among them."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from lqrflow.loading.script.library.values import NotKnown, Value
from lqrflow.loading.script.search_path import SearchPath

MOVES = ("addpath", "rmpath", "path", "restoredefaultpath", "cd", "chdir")
NAMING = ("pwd", "filesep", "pathsep", "genpath", "fullfile", "fileparts", "mfilename")


def move(search: SearchPath, name: str, arguments: list[Value], is_sure: bool) -> Value:
    """One of `MOVES`. `is_sure` says that the statement runs."""
    is_known, before = all(isinstance(argument, str) for argument in arguments), search.present
    if name in ("cd", "chdir"):
        if arguments:
            search.present = search.located(arguments[0]) if is_known and is_sure else None
        return _text(before)
    if name == "addpath" and is_known:
        search.add(arguments, is_sure)
    elif name == "rmpath" and is_known and is_sure:
        search.remove(arguments)
    elif name == "rmpath":
        search.doubtful |= set(search.added)
    elif arguments or name == "restoredefaultpath":
        search.has_unknown_part = True
        search.added = search.added if name == "addpath" else []
    raise NotKnown("MATLAB's own path is not known")


def naming(search: SearchPath, script: Path) -> dict[str, Callable[..., Value]]:
    """The functions that change nothing, for code in this file."""
    return {
        "pwd": lambda: _text(search.present),
        "filesep": lambda: "/",
        "pathsep": lambda: os.pathsep,
        "genpath": search.tree,
        "fullfile": lambda *parts: re.sub("/+", "/", "/".join(part for part in map(str.__str__, parts) if part)),
        "fileparts": _file_parts,
        "mfilename": lambda kind="": {"": script.stem, "fullpath": str(script.absolute().with_suffix(""))}[kind],
    }


def _text(folder: Path | None) -> str:
    if folder is None:
        raise NotKnown("the present folder is not known")
    return str(folder)


def _file_parts(text: str) -> tuple[str, str, str]:
    folder, _, name = text.replace("\\", "/").rpartition("/")
    stem, dot, suffix = name.rpartition(".")
    return (folder, stem, dot + suffix) if dot else (folder, name, "")
