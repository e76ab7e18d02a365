"""MATLAB files of version 7.3, which are HDF5 with every matrix stored transposed.

Matrices are read here, one at a time and only if needed. mat-io decodes objects and names.
"""

import functools
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flows.storage.files import check_unpacked
from flows.validation.errors import InputError
from flows.validation.limits import MAX_UNPACKED_BYTES
from flows.validation.systems import check_size
from lqrflow.loading.formats.variables import MAX_DEPTH, Undecoded, Unreadable, Variables
from lqrflow.loading.matlab.objects import MODELS, read_with_objects

_NUMERIC = ("double", "single", "logical", "int", "uint")
_NAMES = re.compile("name|label|states|inputs", re.IGNORECASE)


def read_hdf5(path: Path) -> Variables:
    variables: Variables = {}
    with h5py.File(path, "r") as file:
        _add(variables, path, file, "")
        has_objects = "#subsystem#" in file
        others = [name for name, variable in variables.items() if isinstance(variable, Unreadable)]
        others = [name for name in others if has_objects or _NAMES.search(name)]
        if not others or not _is_safe_to_read_whole(file):
            return variables
    decoded = read_with_objects(path, list({name.partition(".")[0] for name in others})) or {}
    return variables | {name: variable for name, variable in decoded.items() if name in others or name not in variables}


def _is_safe_to_read_whole(file: Any) -> bool:
    """mat-io follows links to other files, and knows no limit on size."""
    links: list[Any] = []
    file.visititems_links(lambda name, link: links.append((name, link)))
    if not all(isinstance(link, h5py.HardLink) for _, link in links):
        return False
    datasets = [node for name, _ in links if isinstance(node := file[name], h5py.Dataset)]
    is_local = not any(dataset.external or dataset.is_virtual for dataset in datasets)
    return is_local and sum(dataset.nbytes for dataset in datasets) <= MAX_UNPACKED_BYTES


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
        elif kind in MODELS:
            variables[name] = Undecoded(name, f"a MATLAB {kind}")
        elif kind:
            variables[name] = Unreadable(name, f"a MATLAB {kind.replace('_', ' ')}")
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
            values = np.zeros((0, 0)) if node.attrs.get("MATLAB_empty", 0) else _values(path, node).T
            return values.astype(bool) if node.attrs["MATLAB_class"] in (b"logical", "logical") else values
        from scipy.sparse import csc_array

        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        check_size(location[1:], shape)
        if "data" not in node:
            return np.zeros(shape)
        data, rows, starts = (_values(path, node[part]) for part in ("data", "ir", "jc"))
        return csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
