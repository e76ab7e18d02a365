"""Pick the reader for a path, by what the file holds where its suffix can mislead."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from flows.storage.files import read_npy, read_npz
from flows.validation.errors import InputError
from flows.validation.limits import MAX_BYTES
from lqrflow.loading.formats.json_file import parse_json
from lqrflow.loading.formats.market import read_market
from lqrflow.loading.formats.table import Table, parse_table
from lqrflow.loading.formats.text import decode, read_text
from lqrflow.loading.formats.variables import Unreadable, Variables, of_array
from lqrflow.loading.matlab.binary import read_matlab
from lqrflow.loading.matlab.octave import is_octave, parse_octave

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat")
MATRIX_SUFFIXES = (*TABLE_SUFFIXES, ".npy", ".mtx", ".mm")
FORMATS = "Give a .mat, Octave text, .npz or .json file, or a folder with A.csv, B.csv and so on."
_PICKLED = "an array of Python objects, and those are never unpickled"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """The libraries raise all kinds of errors for a damaged file. The user gets one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        raise InputError(
            f"{path} is damaged, or not what its name says ({error!s:.120}). Save it again. {FORMATS}"
        ) from error


def read_variables(path: Path) -> Variables:
    """The variables of a folder or file. A file of one matrix has one variable, named after the file."""
    with reading(path):
        return _read_folder(path) if path.is_dir() else _read_file(path)


def _check_file(path: Path) -> None:
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise InputError(
            f"{path} has {size / 2**30:.1f} GiB, and the limit is {MAX_BYTES // 2**30} GiB. "
            "Save only the matrices of the plant to a new file."
        )
    if not size or not path.is_file():
        raise InputError(f"{path} is empty, or not a regular file. {FORMATS}")


def _read_file(path: Path) -> Variables:
    _check_file(path)
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        head = file.read(4096)
    if b"\x89HDF" in (head[:4], head[512:516]):
        from lqrflow.loading.matlab.hdf5 import read_hdf5

        return read_hdf5(path)
    if head.startswith(b"PK") and suffix not in (".xlsx", ".ods"):
        arrays = read_npz(path).items()
        return {name: Unreadable(name, _PICKLED) if array is None else of_array(name, array) for name, array in arrays}
    if head.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise InputError(f"{path} is gzipped or in Octave's binary format. Unpack it, or use save -v7 or save -text.")
    text = decode(head)
    if is_octave(text):
        return parse_octave(read_text(path), str(path))
    if suffix == ".json" or text.lstrip().startswith("{"):
        return parse_json(read_text(path), str(path))
    if suffix == ".mat" or head.startswith(b"MATLAB"):
        return read_matlab(path)
    if suffix in MATRIX_SUFFIXES:
        return {path.stem: functools.partial(_read_matrix, path, lambda: None)}
    raise InputError(f"{path} is in no format that lqrflow reads. {FORMATS}")


def _read_matrix(path: Path, sibling: Callable[[], Table | None]) -> Any:
    with reading(path):
        _check_file(path)
        if path.suffix.lower() in (".mtx", ".mm"):
            return read_market(path)
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                array = read_npy(file, path)
            return Unreadable(path.name, _PICKLED)() if array is None else array
        if (parsed := sibling()) and parsed.source == str(path):
            return parsed.matrix
        text = read_text(path)
        if text.strip().lower() in ("true", "false"):
            return text.strip().lower() == "true"
        if is_octave(text) and len(saved := parse_octave(text, str(path))) == 1:
            return saved.popitem()[1]()
        return parse_table(text, str(path), parsed).matrix


def _read_folder(folder: Path) -> Variables:
    files = sorted(p for p in folder.iterdir() if p.suffix.lower() in MATRIX_SUFFIXES and p.name[0] != ".")

    @functools.cache
    def style() -> Table | None:
        """A's file shows how the folder writes its numbers."""
        for path in files:
            if path.stem.strip().upper() == "A" and path.suffix.lower() in TABLE_SUFFIXES:
                try:
                    _check_file(path)
                    text = read_text(path)
                    return None if is_octave(text) else parse_table(text, str(path))
                except InputError:
                    return None  # reported when A itself is read
        return None

    variables: Variables = {}
    for path in files:
        name, read = path.stem.strip(), functools.partial(_read_matrix, path, style)
        twins = [other.name for other in files if other.stem.strip() == name]
        variables[name] = functools.partial(_refuse_twins, folder, twins) if len(twins) > 1 else read
        if len(twins) > 1:
            variables[path.name] = read
    return variables


def _refuse_twins(folder: Path, names: list[str]) -> NoReturn:
    raise InputError(
        f"{folder} holds both {' and '.join(names)}. Remove one, or choose with --var {Path(names[0]).stem}={names[0]}."
    )
