"""Pick the reader for a file, by what it holds where its suffix can mislead."""

import functools
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flows.storage.files import read_npy, read_npz
from flows.validation.errors import InputError
from flows.validation.limits import MAX_BYTES
from lqrflow.loading.formats.json_file import read_json
from lqrflow.loading.formats.market import is_market, read_market
from lqrflow.loading.formats.table import Table, parse_table
from lqrflow.loading.formats.text import decode, read_text
from lqrflow.loading.formats.variables import FORMATS, Unreadable, Variables, of_array, reading
from lqrflow.loading.formats.workbook import read_workbook
from lqrflow.loading.matlab.binary import read_matlab
from lqrflow.loading.matlab.octave import is_octave, parse_octave
from lqrflow.loading.script.result import ScriptOptions

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat")
MATRIX_SUFFIXES = (*TABLE_SUFFIXES, ".npy", ".mtx", ".mm")
HEAD = 4096  # bytes, by which a format is recognized
_PICKLED = "an array of Python objects, and those are never unpickled"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def check_file(path: Path) -> None:
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise InputError(
            f"{path} has {size / 2**30:.1f} GiB, and the limit is {MAX_BYTES // 2**30} GiB. "
            "Save only the matrices of the plant to a new file."
        )
    if not size or not path.is_file():
        raise InputError(f"{path} is empty, or not a regular file. {FORMATS}")


def head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD)


def read_file(path: Path, options: ScriptOptions | None = None) -> Variables:
    """A file of one matrix has one variable, named after the file."""
    check_file(path)
    suffix, head = path.suffix.lower(), head_of(path)
    if b"\x89HDF" in (head[:4], head[512:516]):
        from lqrflow.loading.matlab.hdf5 import read_hdf5

        return read_hdf5(path)
    if head.startswith(_OLD_WORKBOOK) or suffix in (".ods", ".xlsb"):
        raise InputError(f"{path} is a workbook in another format, or has a password. Save it as a plain .xlsx.")
    if head.startswith(b"PK"):
        return _read_zip(path)
    if head.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise InputError(f"{path} is gzipped or in Octave's binary format. Unpack it, or use save -v7 or save -text.")
    text = decode(head)
    if is_octave(text):
        return parse_octave(read_text(path), str(path))
    if suffix == ".m":
        from lqrflow.loading.script.reader import read_script

        return read_script(path, options or ScriptOptions(), read_file)
    if suffix == ".json" or text.lstrip().startswith("{"):
        return read_json(path)
    if suffix == ".mat" or head.startswith(b"MATLAB"):
        return read_matlab(path)
    if suffix in MATRIX_SUFFIXES or is_market(text):
        return {path.stem: functools.partial(read_matrix, path, lambda: None)}
    raise InputError(f"{path} is in no format that lqrflow reads. {FORMATS}")


def _read_zip(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        is_workbook = "[Content_Types].xml" in archive.namelist()
    if is_workbook:
        return read_workbook(path)
    arrays = read_npz(path).items()
    return {name: Unreadable(name, _PICKLED) if array is None else of_array(name, array) for name, array in arrays}


def read_matrix(path: Path, sibling: Callable[[], Table | None]) -> Any:
    """`sibling` gives a table of the same folder, whose style settles what this one leaves open."""
    with reading(path):
        check_file(path)
        if path.suffix.lower() in (".mtx", ".mm") or is_market(decode(head_of(path))):
            return read_market(path)
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                array = read_npy(file, path)
            return Unreadable(path.name, _PICKLED)() if array is None else array
        if (parsed := sibling()) and parsed.source == str(path):
            return parsed.headed
        text = read_text(path)
        if text.strip().lower() in ("true", "false"):
            return text.strip().lower() == "true"
        if is_octave(text) and len(saved := parse_octave(text, str(path))) == 1:
            return saved.popitem()[1]()
        return parse_table(text, str(path), parsed).headed
