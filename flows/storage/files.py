"""Atomic writing, and guarded reading of NumPy archives."""

import math
import os
import secrets
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from flows.validation.errors import InputError
from flows.validation.limits import MAX_UNPACKED_BYTES


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` only once it is whole."""
    path = Path(path)
    partial = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.", "path") from error


def make_folder(path: Path) -> Path:
    """A folder for results. Finding out now that it cannot be written saves the work."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise InputError(f"Cannot write to the folder {path}: {error.strerror}. Choose another.", "out") from error
    return path


def check_unpacked(path: Path, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**30} GiB. "
            "Save only the matrices of the plant to a new file."
        )


def check_zip(path: Path, archive: zipfile.ZipFile) -> None:
    check_unpacked(path, sum(entry.file_size for entry in archive.infolist()))


def read_npy(file: IO[bytes], path: Path) -> Any:
    """One array, or None if it holds Python objects, which are never unpickled."""
    form = np.lib.format
    read_header = form.read_array_header_1_0 if form.read_magic(file) == (1, 0) else form.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    check_unpacked(path, math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return form.read_array(file, allow_pickle=False)


def read_npz(path: Path) -> dict[str, Any]:
    """The arrays of an .npz by name, as `read_npy` gives them."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        check_zip(path, archive)
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as file:
                    arrays[name.removesuffix(".npy")] = read_npy(file, path)
    return arrays
