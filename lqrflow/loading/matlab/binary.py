"""MATLAB files of versions 4 to 7, through SciPy."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from flows.storage.files import check_unpacked
from lqrflow.loading.formats.variables import MAX_DEPTH, Texts, Unreadable, Variables, of_array, ready

_COMPRESSED = 15


def read_matlab(path: Path) -> Variables:
    import scipy.io

    check_unpacked(path, _unpacked_size(path))
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")  # every MATLAB object is called None, which SciPy remarks on
        contents = scipy.io.loadmat(file, spmatrix=False)
    variables: Variables = {}
    for name, value in contents.items():
        if not name.startswith("__"):
            _add(variables, name, value)
    return variables


def _add(variables: Variables, name: str, value: Any) -> None:
    from scipy.io.matlab import MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque | MatlabObject):
        name = "(object)" if name == "None" else name
        variables[name] = Unreadable(name, "a MATLAB object", is_object=True)
    elif not isinstance(value, np.ndarray):
        variables[name] = ready(value)
    elif value.dtype.kind in "biufcU":
        variables[name] = of_array(name, value)
    elif value.dtype.kind == "O" and all(np.asarray(cell).dtype.kind == "U" for cell in value.flat):
        variables[name] = Texts(name, ("".join(np.ravel(cell)) for cell in value.flat))
    elif value.dtype.names and value.size == 1 and name.count(".") < MAX_DEPTH:
        for field in value.dtype.names:
            _add(variables, f"{name}.{field}", value.flat[0][field])
    else:
        variables[name] = Unreadable(name, "a cell or struct array")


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
