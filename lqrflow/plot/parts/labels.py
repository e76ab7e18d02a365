"""A label for each run, which names what sets it apart from the others."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from discretize.stepsizes import FunctionRule
from flows.fields.base import Field, innermost
from flows.fields.derived import exact_field, is_own
from flows.fields.function import FunctionField
from flows.fields.langevin import Langevin
from flows.problem import Problem
from flows.storage.archive import SavedField
from flows.trajectory import Trajectory, is_from_elsewhere, step_label
from flows.validation.text import time_base_text

MOST_LISTED = 3  # numbers of a matrix in a label
LONGEST_TEXT = 30  # of a field's attributes


class _Trait(NamedTuple):
    """One thing in which runs can differ."""

    key: Hashable  # equal for runs that are alike in it
    text: str | None = None  # for the label, if there is a short one


def _matrix(name: str, Z: Any, diagonal: bool = True) -> _Trait:
    Z, text = np.asarray(Z, float), None
    if diagonal and Z.shape[0] == Z.shape[1] and np.array_equal(Z, np.diag(Z.diagonal())):
        if np.ptp(Z.diagonal()) == 0:
            text = f"{name} = {Z[0, 0]:g}"
        elif len(Z) <= MOST_LISTED:
            text = f"{name} = diag({', '.join(f'{z:g}' for z in Z.diagonal())})"
    elif not diagonal and Z.size <= MOST_LISTED:
        text = f"{name} = ({', '.join(f'{z + 0:.3g}' for z in Z.ravel())})"
    return _Trait(Z.tobytes(), text)


def _bytes(*matrices: Any) -> tuple[Any, ...]:
    return tuple(None if Z is None else Z.tobytes() for Z in matrices)


def _problem_traits(p: Problem) -> dict[str, _Trait]:
    return {
        "time": _Trait(p.dt, time_base_text(p.dt)),
        "plant": _Trait(_bytes(p.A, p.B)),
        "Q": _matrix("Q", p.Q),
        "R": _matrix("R", p.R),
        "N": _Trait(_bytes(p.N)),
        "Σ": _matrix("Σ", p.Sigma),
        "discount": _Trait(p.discount, f"discount {p.discount:g}"),
        "structure": _Trait(_bytes(p.C, p.mask), "full state" if p.C is None and p.mask is None else None),
        "order": _Trait(p.order, f"order {p.order}"),
        "sensor noise": _Trait(None, "exact sensors") if p.sensor_noise is None else _matrix("V", p.sensor_noise),
        "noise": _Trait(_bytes(*map(np.hstack, p.noise or ())), None if p.noise else "no noise"),
    }


def _code(field: Field) -> _Trait:
    """The user's fields may differ although their labels do not."""
    field = innermost(field)
    if isinstance(field, FunctionField):
        return _Trait(id(field.function))
    shown = (
        repr(field).partition("(")[2].removesuffix(")") if is_own(field) and not isinstance(field, SavedField) else ""
    )
    return _Trait(shown, shown.replace("=", " = ") if 0 < len(shown) <= LONGEST_TEXT else None)


def _traits(run: Trajectory) -> dict[str, _Trait]:
    """All that decides a run's flow."""
    seed = int(run.field.seed) if isinstance(run.field, Langevin) else None
    return _problem_traits(run.problem) | {
        "field": _code(run.field),
        "noise path": _Trait(seed, f"seed {seed}" if seed is not None and seed < 10**6 else None),
        "mask": _Trait(_bytes(run.field.mask)),
        "start": _matrix("K₀", run.K[0], diagonal=False),
    }


def _sampling(run: Trajectory) -> dict[str, _Trait]:
    """And what decides an iteration besides."""
    traits = {name: run.settings.get(name) for name in ("points", "horizon", "radius", "seed")}
    is_function = str(run.settings.get("rule")).startswith(FunctionRule.__name__)  # known only by its stepsizes
    rule = {"rule": _Trait(_bytes(run.stepsize) if is_function else run.settings.get("rule"))}
    return rule | {name: _Trait(value, f"{name} {value}") for name, value in traits.items()}


def _name(run: Trajectory) -> str:
    if is_from_elsewhere(run):
        return run.field.label
    if run.iteration is not None:
        return f"{run.field.label}, {step_label(run)}"
    name, comma, rest = run.field.label.partition(",")
    return f"{name} flow{comma}{rest}"


def labels_of(runs: Sequence[Trajectory]) -> list[str]:
    """Each trait is named only if the ones before it leave runs of one name alike."""
    labels, traits = list(map(_name, runs)), [_traits(run) | _sampling(run) for run in runs]
    for name in traits[0] if runs else ():
        keys = [trait[name].key for trait in traits]
        alike = {label: {key for key, other in zip(keys, labels, strict=True) if other == label} for label in labels}
        is_shared = name not in _sampling(runs[0]) and any(len(found) > 1 for found in alike.values())
        numbers = list(dict.fromkeys(keys))
        labels = [
            f"{label}, {trait[name].text or f'{name} {numbers.index(key) + 1}'}"
            if is_shared or len(alike[label]) > 1
            else label
            for label, trait, key in zip(labels, traits, keys, strict=True)
        ]
    return labels


def family_of(run: Trajectory) -> Hashable:
    """What a flow has in common with its iterations."""
    return exact_field(run.field).label, *(trait.key for trait in _traits(run).values())
