"""MATLAB files of versions 4 to 7."""

import struct
import zlib
from pathlib import Path

from flows.storage.files import check_unpacked
from lqrflow.loading.formats.variables import Variables, without_warnings
from lqrflow.loading.matlab.objects import read_with_objects, variables_of

_COMPRESSED = 15


def read_matlab(path: Path) -> Variables:
    """SciPy starts sooner than mat-io, so it gets the files that hold no objects."""
    import scipy.io

    check_unpacked(path, _unpacked_size(path))
    if _has_objects(path) and (variables := read_with_objects(path)) is not None:
        return variables
    with without_warnings(scipy.io.matlab.MatReadWarning), path.open("rb") as file:
        return variables_of(scipy.io.loadmat(file, spmatrix=False))


def _has_objects(path: Path) -> bool:
    """The header then says where their data lies."""
    with path.open("rb") as file:
        header = file.read(128)
    return header[126:] in (b"IM", b"MI") and bool(header[116:124].strip(b" \0"))


def _unpacked_size(path: Path) -> int:
    """The sum of the sizes that the variables declare, without unpacking them."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:  # version 4 has no such header, and no compression
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                size = struct.unpack(f"{order}II", inner)[1]
            total += size
            file.seek(end)
    return total
