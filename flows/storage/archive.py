"""The file format of saved trajectories; docs/saving.md describes it."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.fields import Field
from flows.fields.base import innermost
from flows.fields.derived import Modified, Momentum
from flows.fields.langevin import Langevin
from flows.fields.names import FIELD_NAMES, is_built_in, named_field
from flows.problem import KEYWORDS, MATRIX_NAMES, Problem, gain_shape, has_controller, plant_of
from flows.storage.files import read_npz, replacing
from flows.validation.errors import InputError

# A file has the lowest version that holds its run, so that earlier releases open it if they can.
FORMAT_VERSION = 4  # with the field's state
CONTROLLER_VERSION = 3  # with sensor noise or an order
PLAIN_VERSION = 2
NOTES = ("status", "message", "stats", "settings")
REQUIRED = ("t", "K", "cost", "gradient_norm")
STABILITY = ("spectral_radius", "spectral_abscissa", "mean_square_radius")
COLUMNS = ("t", "K", "cost", "gap", "gradient_norm", "error", *STABILITY, "iteration", "stepsize")
GAINS = ("start", "limit")  # single ones, which only some runs need


class SavedField(Field):
    """Stands in for a field of the user's own, whose code a file or a list of samples does not hold."""

    def __init__(self, name: str, label: str | None = None, mask: Any = None) -> None:
        self._names, self.mask = (name, name if label is None else label), mask

    def __call__(self, loop: ClosedLoop) -> NoReturn:
        raise InputError(f"The run holds only the name of the field {self.label}. Pass the field itself.", "field")

    @property
    def name(self) -> str:
        return self._names[0]

    @property
    def label(self) -> str:
        return self._names[1]


def setting(problem: Problem, field: Field) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays and the notes that hold a problem and a field."""
    arrays = {name: getattr(problem, name) for name in MATRIX_NAMES} | {"mask": field.mask}
    arrays |= {"C": problem.C, "problem_mask": problem.mask}
    if problem.noise:
        arrays["noise_A"], arrays["noise_B"] = map(np.array, zip(*problem.noise, strict=True))
    keywords = {name: getattr(problem, name) for name in KEYWORDS}
    if has_controller(problem):
        arrays["sensor_noise"], keywords["order"] = problem.sensor_noise, problem.order
    # Earlier releases pass all of "problem" on to `Problem`, so they must not find the outputs' names there.
    notes = {"field": _described(field), "problem": keywords, "outputs": problem.outputs}
    return {name: array for name, array in arrays.items() if array is not None}, notes


def problem_and_field(arrays: dict[str, Any], notes: dict[str, Any]) -> tuple[Problem, Field]:
    problem = _problem(arrays, notes["problem"] | {"outputs": notes.get("outputs")})
    return problem, _field(notes["field"], arrays.get("mask"))


def write(
    path: str | os.PathLike[str],
    problem: Problem,
    field: Field,
    notes: dict[str, Any],
    columns: dict[str, Any],
    state: Any,
) -> None:
    arrays, of_setting = setting(problem, field)
    arrays |= {name: column for name, column in columns.items() if column is not None}
    version = CONTROLLER_VERSION if has_controller(problem) else PLAIN_VERSION
    if state is not None:
        notes, version = notes | {"state": form_of(state, arrays)}, FORMAT_VERSION
    with replacing(path) as file:
        np.savez(file, format_version=version, notes=json.dumps(notes | of_setting), **arrays)


def read(
    path: str | os.PathLike[str], statuses: Sequence[str]
) -> tuple[Problem, Field, dict[str, Any], dict[str, Any]]:
    """What `write` was given."""
    with opened(path, "format_version", FORMAT_VERSION, "trajectory") as (arrays, notes):
        version = int(arrays["format_version"])
        problem, field = problem_and_field(arrays, notes if version > 1 else notes | {"problem": {}})  # discrete time
        columns = _columns(arrays, problem)
        if "state" in notes:
            columns["state"] = state_of(notes["state"], arrays, len(columns["t"]))
        if version < 1 or notes["status"] not in statuses:
            raise ValueError("its version or status is unknown")
        return problem, field, {name: notes[name] for name in NOTES}, columns


@contextmanager
def opened(
    path: str | os.PathLike[str], version_name: str, newest: int, kind: str
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """The arrays and the notes of a saved trajectory or ensemble. Any fault in them becomes an `InputError`."""
    path = Path(path)
    try:
        arrays = read_npz(path)
        if (version := int(arrays[version_name])) > newest:
            raise InputError(
                f"{path} has format version {version}, and this lqrflow reads up to {newest}. "
                "Upgrade lqrflow to open it."
            )
        yield arrays, json.loads(str(arrays["notes"]))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.", "path") from error
    except (LookupError, ValueError, TypeError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        other = "an ensemble is read with Ensemble.load" if kind == "trajectory" else "one run with Trajectory.load"
        raise InputError(
            f"{path} is not a whole saved {kind} ({cause}). Give a file written by {kind.title()}.save; "
            f"a plant is read with lqrflow.load, and {other}.",
            "path",
        ) from error


def _problem(arrays: dict[str, Any], keywords: dict[str, Any]) -> Problem:
    noise = list(zip(arrays["noise_A"], arrays["noise_B"], strict=True)) if "noise_A" in arrays else None
    matrices = (arrays[name] for name in MATRIX_NAMES)
    keywords |= {"C": arrays.get("C"), "mask": arrays.get("problem_mask"), "sensor_noise": arrays.get("sensor_noise")}
    return Problem(*matrices, noise=noise, **keywords)


def _columns(arrays: dict[str, Any], problem: Problem) -> dict[str, Any]:
    required = (*REQUIRED, plant_of(problem).dynamics.words.column)
    columns = {name: arrays[name] for name in COLUMNS if name in arrays or name in required}
    samples = len(columns["t"])
    for name, column in columns.items():
        if column.shape != ((samples, *gain_shape(problem)) if name == "K" else (samples,)):
            raise ValueError(f"{name} has the shape {column.shape}")
    return columns | {name: arrays[name].reshape(gain_shape(problem)) for name in GAINS if name in arrays}


def form_of(state: Any, arrays: dict[str, Any]) -> Any:
    """The state as JSON, with a name in place of each array. Those are added to `arrays`."""
    if isinstance(state, dict):
        return {"dict": [[key, form_of(part, arrays)] for key, part in state.items()]}
    if isinstance(state, tuple | list):
        return {"list" if isinstance(state, list) else "tuple": [form_of(part, arrays) for part in state]}
    name = f"state_{sum(name.startswith('state_') for name in arrays)}"
    arrays[name] = state
    return name


def state_of(form: Any, arrays: dict[str, Any], samples: int) -> Any:
    if isinstance(form, str):
        if arrays[form].shape[:1] != (samples,):
            raise ValueError(f"{form} has the shape {arrays[form].shape}")
        return arrays[form]
    ((kind, parts),) = form.items()
    if kind == "dict":
        return {key: state_of(part, arrays, samples) for key, part in parts}
    return {"list": list, "tuple": tuple}[kind](state_of(part, arrays, samples) for part in parts)


def _described(field: Field) -> dict[str, Any]:
    described: dict[str, Any] = {"name": field.name, "label": field.label, "built_in": is_built_in(innermost(field))}
    if isinstance(field, Langevin):  # earlier releases open this as a field of which only the name is known
        noise = {"temperature": field.temperature, "seed": int(field.seed)}
        return described | {"built_in": False, "drift": _described(field.field)} | noise
    if isinstance(field, Momentum | Modified):
        parameter = "mass" if isinstance(field, Momentum) else "eta"
        return described | {"of": _described(field.field), parameter: getattr(field, parameter)}
    if described["built_in"] and hasattr(field, "gamma"):
        described["gamma"] = field.gamma
    return described


def _field(described: dict[str, Any], mask: Any) -> Field:
    if "drift" in described:
        return Langevin(_field(described["drift"], mask), described["temperature"], described["seed"])
    if "of" in described:
        inner = _field(described["of"], mask)
        return Momentum(inner, described["mass"]) if "mass" in described else Modified(inner, described["eta"])
    if described["built_in"] and described["name"] in FIELD_NAMES:
        return named_field(described["name"], described.get("gamma", 1.0), mask)
    return SavedField(described["name"], described["label"], mask)
