"""MATLAB files of version 7.3, which are HDF5 with every matrix stored transposed."""

import functools
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flows.storage.files import check_unpacked
from flows.validation.errors import InputError
from flows.validation.systems import check_size
from lqrflow.loading.formats.variables import MAX_DEPTH, Unreadable, Variables

_NUMERIC = ("double", "single", "logical", "int", "uint")


def read_hdf5(path: Path) -> Variables:
    variables: Variables = {}
    with h5py.File(path, "r") as file:
        _add(variables, path, file, "")
    return variables


def _add(variables: Variables, path: Path, group: Any, prefix: str) -> None:
    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node, name = group[key], prefix + key
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if kind == "struct" and name.count(".") < MAX_DEPTH:
            _add(variables, path, node, f"{name}.")
        elif kind.startswith(_NUMERIC):
            variables[name] = functools.partial(_read, path, node.name)
        elif kind:
            variables[name] = Unreadable(name, f"a MATLAB {kind}", is_object=kind not in ("char", "cell"))
        else:
            variables[name] = Unreadable(name, "HDF5 data not written for MATLAB, whose rows may be columns")


def _values(path: Path, dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        raise InputError(f"{path} keeps {dataset.name} in another file. Save it again from MATLAB.")
    check_unpacked(path, dataset.size * dataset.dtype.itemsize)
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _read(path: Path, location: str) -> Any:
    with h5py.File(path, "r") as file:
        node = file[location]
        if "MATLAB_sparse" not in node.attrs:
            check_size(location[1:], node.shape[::-1])
            return np.zeros((0, 0)) if node.attrs.get("MATLAB_empty", 0) else _values(path, node).T
        from scipy.sparse import csc_array

        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        check_size(location[1:], shape)
        if "data" not in node:
            return np.zeros(shape)
        data, rows, starts = (_values(path, node[part]) for part in ("data", "ir", "jc"))
        return csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
