"""From the values in a .mat file to variables: structs, cells of text, and `ss` objects, which mat-io decodes."""

from pathlib import Path
from typing import Any

import numpy as np

from lqrflow.loading.formats.variables import (
    MAX_DEPTH,
    Refusal,
    System,
    Texts,
    Undecoded,
    Unreadable,
    Variables,
    of_array,
    ready,
    without_warnings,
)

MODELS = ("ss", "tf", "zpk", "frd", "pid", "idss", "idtf", "genss", "uss", "sparss", "mechss")
DELAYS = ("Input", "Output", "Internal")


def read_with_objects(path: Path, names: list[str] | None = None) -> Variables | None:
    """All variables, or those named. None if mat-io cannot decode the file; its plain matrices may still be read."""
    import matio

    try:
        with without_warnings(UserWarning, module="matio"):
            contents = matio.load_from_mat(str(path), variable_names=names, spmatrix=False)
    except Exception:
        return None
    return variables_of(contents)


def variables_of(contents: dict[str, Any]) -> Variables:
    variables: Variables = {}
    for name, value in contents.items():
        if not name.startswith("__"):
            _add(variables, "(object)" if name == "None" else name, value)  # SciPy calls every object None
    return variables


def _add(variables: Variables, name: str, value: Any) -> None:
    kind = type(value).__name__  # SciPy and mat-io each have classes of these names
    if kind == "MatlabFunction":
        variables[name] = Unreadable(name, "a function handle", "Evaluate it in MATLAB, and save the matrix.")
    elif kind in ("MatlabOpaque", "MatlabOpaqueArray", "MatlabObject"):
        _add_object(variables, name, value)
    elif hasattr(value, "toarray"):
        variables[name] = ready(value)
    elif (lines := _lines(value)) is not None:
        variables[name] = Texts(name, lines)
    elif not isinstance(value, np.ndarray):
        variables[name] = Unreadable(name, f"a MATLAB {getattr(value, 'classname', 'table or other container')}")
    elif value.dtype.kind in "biufc":
        variables[name] = of_array(name, value)
    elif name.count(".") >= MAX_DEPTH:
        variables[name] = Unreadable(name, "nested too deeply")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            _add(variables, f"{name}.{field}", value.flat[0][field])
    else:
        variables[name] = Unreadable(name, "a cell or struct array")
        variables |= _systems_within(name, value)


def _lines(value: Any) -> list[str] | None:
    """The strings of a char array, a string array or a cell of either."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "UTO":
        return None
    if value.dtype.kind != "O":
        return list(map(str, value.ravel()))
    cells = [_lines(cell) for cell in value.ravel("F")]
    return ["".join(cell) for cell in cells if cell is not None] if None not in cells else None


def _systems_within(name: str, array: np.ndarray) -> Variables:
    """Simulink keeps its linearizations in arrays of structs. Of those, only the objects are of use."""
    inner: Variables = {}
    items = array.ravel("F")  # MATLAB counts down the columns
    for i in range(array.size if array.dtype.kind in "OV" else 0):
        _add(inner, f"{name}.{i + 1}", items[i : i + 1] if array.dtype.names else items[i])
    systems = tuple(f"{key}." for key, variable in inner.items() if isinstance(variable, System))
    return {key: variable for key, variable in inner.items() if f"{key}.".startswith(systems)}


def _add_object(variables: Variables, name: str, value: Any) -> None:
    kind, properties = getattr(value, "classname", None), getattr(value, "properties", None)
    properties = properties if isinstance(properties, dict) else {}
    data = getattr(properties.get("Data_"), "properties", None)
    if kind == "ss" and isinstance(data, dict) and "a" in data:
        variables |= _system(name, properties, data)
    elif kind in ("ss", "lti") and getattr(value, "size", 0) == 1 and {"a", "tsam"} & set(value.dtype.names or ()):
        variables |= {name: System(name)} if kind == "ss" else {}  # Octave's, which is saved as a struct
        _add(variables, name, np.asarray(value))
    elif kind == "ss":
        variables[name] = Undecoded(name, "an array of ss objects, or one in an old layout")
    elif kind is None or kind in MODELS:
        variables[name] = Undecoded(name, f"a MATLAB {kind or 'undecoded'} object")
    else:
        variables[name] = Unreadable(name, f"a MATLAB {kind} object")


def _system(name: str, properties: dict[str, Any], data: dict[str, Any]) -> Variables:
    variables: Variables = {name: System(name)}
    parts = {letter.upper(): data.get(letter) for letter in "abcde"}
    parts |= {"Ts": data.get("Ts"), "StateName": data.get("StateName"), "InputName": properties.get("InputName_")}
    parts["TimeUnit"] = properties.get("TimeUnit_")
    for part, value in parts.items():
        if value is not None:
            _add(variables, f"{name}.{part}", value)
    if delayed := _delays(data.get("Delay")):
        variables[f"{name}.Delay"] = Refusal(
            f"The system {name} has an {delayed[0].lower()} delay, which A and B alone do not describe. In MATLAB, "
            f"make states of it with absorbDelay({name}) in discrete time or pade({name}) in continuous time, and "
            "save only that."
        )
    return variables


def _delays(delay: Any) -> list[str]:
    fields = getattr(getattr(delay, "dtype", None), "names", None) or ()
    values = {kind: np.asarray(delay.flat[0][kind]) for kind in DELAYS if kind in fields and delay.size}
    return [kind for kind, value in values.items() if value.any()]
