"""A plant with one file per matrix: A.csv and B.csv, A.mat and B.mat, or model.A and model.B."""

import functools
import glob
import re
from pathlib import Path
from typing import Any

from flows.validation.errors import InputError
from lqrflow.loading.formats.market import is_market
from lqrflow.loading.formats.table import Table, parse_table
from lqrflow.loading.formats.text import read_text
from lqrflow.loading.formats.variables import Refusal, Variables, listed, reading
from lqrflow.loading.matlab.octave import is_octave
from lqrflow.loading.readers import MATRIX_SUFFIXES, TABLE_SUFFIXES, check_file, read_file, read_matrix
from lqrflow.loading.script.result import ScriptOptions

CONTAINER_SUFFIXES = (".mat", ".xlsx", ".xlsm")  # these may hold several matrices, and give way to the others
_MATRIX_SUFFIX = re.compile(r"\.([A-EQRN]|Sigma|K0|mask|dt|Ts)")  # as in model.A


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))  # ~$ is Excel's lock


def model_files(path: Path) -> list[Path]:
    """model.A, model.B and so on, for the path model or one of them. Empty for any other path."""
    stem = path.with_suffix("") if _MATRIX_SUFFIX.fullmatch(path.suffix) else path
    if path.is_dir() or (stem == path and path.exists()):
        return []
    found = stem.parent.glob(f"{glob.escape(stem.name)}.*")
    return sorted(file for file in found if file.stem == stem.name and _MATRIX_SUFFIX.fullmatch(file.suffix))


def read_variables(path: Path, options: ScriptOptions | None = None) -> Variables:
    """Of a folder or a file."""
    with reading(path):
        files = _entries(path) if path.is_dir() else model_files(path)
        return _read_files(files) if files or path.is_dir() else read_file(path, options)


def _read_files(paths: list[Path]) -> Variables:
    files = [path for path in paths if not path.is_dir()]
    plain = [path for path in files if path.suffix.lower() in MATRIX_SUFFIXES]

    @functools.cache
    def style() -> Table | None:
        """A's file shows how the folder writes its numbers."""
        for path in plain:
            if path.stem.strip().upper() == "A" and path.suffix.lower() in TABLE_SUFFIXES:
                try:
                    check_file(path)
                    text = read_text(path)
                    return None if is_octave(text) or is_market(text) else parse_table(text, str(path))
                except InputError:
                    return None  # reported when A itself is read
        return None

    readers = {path: functools.partial(read_matrix, path, style) for path in plain}
    taken = {path.stem.strip().lower() for path in plain}
    variables: Variables = {}
    for path in files:
        if _MATRIX_SUFFIX.fullmatch(path.suffix):
            variables[path.name] = functools.partial(read_matrix, path, style)
        elif path.suffix.lower() in CONTAINER_SUFFIXES and path.stem.strip().lower() not in taken:
            readers[path] = functools.partial(_only_matrix, path)
    for path, read in readers.items():
        name = path.stem.strip()
        twins = [other.name for other in readers if other.stem.strip() == name]
        variables[name] = read
        if len(twins) > 1:
            both = f"{path.parent} holds both {' and '.join(twins)}."
            variables[name] = Refusal(f"{both} Remove one, or choose with --var {name}={twins[0]}.")
            variables[path.name] = read
    return variables


def _only_matrix(path: Path) -> Any:
    """The variable that the file is named after, or its only one."""
    with reading(path):
        variables = read_file(path)
        named = [name for name in variables if name.lower() == path.stem.strip().lower()]
        if len(named) != 1 and len(variables) != 1:
            raise InputError(
                f"{path} holds {listed(list(variables)) or 'nothing'}, and not one matrix. Keep only the one "
                "that it is named after, or give this file itself if it holds the whole plant."
            )
        return variables[named[0] if len(named) == 1 else next(iter(variables))]()


def skipped(folder: Path) -> dict[str, str]:
    """The entries of a folder that are not read as a matrix, each with the reason."""
    reasons = {}
    for path in _entries(folder):
        suffix = path.suffix.lower()
        if path.is_dir():
            reasons[path.name] = "a folder, and those are not searched"
        elif suffix in (".npz", ".json", ".m"):
            reasons[path.name] = "such a file holds a whole plant, so give it by itself"
        elif suffix not in (*MATRIX_SUFFIXES, *CONTAINER_SUFFIXES) and not _MATRIX_SUFFIX.fullmatch(path.suffix):
            reasons[path.name] = "no format that lqrflow reads"
    return reasons
