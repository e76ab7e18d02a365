"""MATLAB files of versions 4 to 7."""

import functools
import struct
import zlib
from pathlib import Path
from typing import Any

from flows.storage.files import check_unpacked
from lqrflow.loading.formats.variables import Unreadable, Variables, without_warnings
from lqrflow.loading.matlab.objects import read_with_objects, variables_of

# The header of versions 5 to 7, and its parts.
HEADER_BYTES, OBJECTS_OFFSET, BYTE_ORDER = 128, slice(116, 124), slice(126, 128)
ORDERS = {b"IM": "<", b"MI": ">"}
TAG_BYTES = 8  # before each variable: its type and its size
COMPRESSED = 15  # the type of a variable that holds another, packed
PACKED_TAG_BYTES = 4096  # enough to unpack the tag of that one


def read_matlab(path: Path) -> Variables:
    """SciPy starts sooner than mat-io, so it gets the files that hold no objects."""
    check_unpacked(path, _unpacked_size(path))
    if _has_objects(path) and (variables := read_with_objects(path)) is not None:
        return variables
    stored, declared = _read(path, as_declared=False), functools.cache(lambda: _read(path, as_declared=True))

    def value(name: str) -> Any:
        """Whole numbers and logicals are stored as small integers. Asking for every class would spoil complex ones."""
        array = stored[name]()
        return declared()[name]() if array.dtype.kind in "iu" else array

    return {name: v if isinstance(v, Unreadable) else functools.partial(value, name) for name, v in stored.items()}


def _read(path: Path, as_declared: bool) -> Variables:
    import scipy.io

    with without_warnings(Warning, module="scipy.io|lqrflow.loading.matlab"), path.open("rb") as file:
        return variables_of(scipy.io.loadmat(file, spmatrix=False, mat_dtype=as_declared))


def _has_objects(path: Path) -> bool:
    """The header then says where their data lies."""
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    return header[BYTE_ORDER] in ORDERS and bool(header[OBJECTS_OFFSET].strip(b" \0"))


def _unpacked_size(path: Path) -> int:
    """The sum of the sizes that the variables declare, without unpacking them."""
    total = 0
    with path.open("rb") as file:
        order = ORDERS.get(file.read(HEADER_BYTES)[BYTE_ORDER])
        # Version 4 has no such header, and no compression.
        while order and len(tag := file.read(TAG_BYTES)) == TAG_BYTES:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, PACKED_TAG_BYTES)), TAG_BYTES)
                size = struct.unpack(f"{order}II", inner)[1]
            total += size
            file.seek(end)
    return total
