"""The cases of a sweep."""

import hashlib
import inspect
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from flows.fields import Field, NaturalGradient, check_field, named_field
from flows.numerics.compilation import prepared_jax
from flows.problem import MATRIX_NAMES, Problem
from flows.solvers.settings import Settings
from flows.validation import arrays
from flows.validation.errors import InputError
from lqrflow.loading.plant import load

MAX_CASES = 1_000_000


class Case(NamedTuple):
    key: str  # a digest of everything that decides the result
    labels: dict[str, Any]  # the columns that say which case this is
    problem: Problem | str  # or why there is none
    field: Field


def _listed(name: str, values: Any) -> list[Any]:
    single = isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    listed = [values] if single else list(values)
    if not listed:
        raise InputError(f"{name} is empty. Give at least one value.", name)
    return listed


def _named_plants(plants: Any) -> dict[str, Any]:
    if isinstance(plants, Mapping):
        return {str(name): plants[name] for name in _listed("plants", plants)}
    named = {}
    for i, plant in enumerate(_listed("plants", plants), 1):
        name = os.fspath(plant) if isinstance(plant, str | os.PathLike) else getattr(plant, "__name__", "<")
        named[f"plant {i}" if name.startswith("<") or name in named else name] = plant
    return named


def _attempt(build: Callable[..., Any], *args: Any, **kwargs: Any) -> Problem | str:
    try:
        problem = build(*args, **kwargs)
    except Exception as error:
        return describe(error)
    return problem if isinstance(problem, Problem) else f"The plant is a {type(problem).__name__}, not a Problem."


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _problems(plants: dict[str, Any], seeds: list[int] | None) -> Iterator[tuple[str, int | None, Problem | str]]:
    for name, plant in plants.items():
        if isinstance(plant, Problem):
            yield name, None, plant
        elif isinstance(plant, str | os.PathLike):
            yield name, None, _attempt(load, plant)
        elif not callable(plant):
            raise InputError(f"plants holds a {type(plant).__name__}. Give problems, paths or functions.", "plants")
        elif seeds is None or not takes_seed(plant):
            yield name, None, _attempt(plant)
        else:
            yield from ((name, seed, _attempt(plant, seed=seed)) for seed in seeds)


def takes_seed(plant: Any) -> bool:
    return callable(plant) and "seed" in inspect.signature(plant).parameters


def _fields(fields: Any, gamma: Any) -> list[Field]:
    gammas = _listed("gamma", gamma)
    result = []
    for field in _listed("fields", fields):
        if isinstance(field, str):
            result += [named_field(field, g) for g in (gammas if field == NaturalGradient.name else gammas[:1])]
        else:
            check_field(field)
            result.append(field)
    return result


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else b"")
        digest.update(json.dumps(part.shape if isinstance(part, np.ndarray) else part).encode())
    return digest.hexdigest()[:32]


def _content(problem: Problem) -> str:
    """A keyword counts only where it changes the result, which keeps the digests of release 0.1.0."""
    keywords = {"continuous": not problem.dt, "discount": problem.discount < 1 and problem.discount}
    given = [item for item in keywords.items() if item[1]]
    return _digest(*(getattr(problem, matrix) for matrix in MATRIX_NAMES), *given)


def build_cases(plants: Any, fields: Any, sigma: Any, gamma: Any, seeds: Any, settings: Settings) -> list[Case]:
    """Every distinct case, in the order of the table."""
    plants, fields = _named_plants(plants), _fields(fields, gamma)
    sigmas = [None] if sigma is None else [arrays.number("sigma", value) for value in _listed("sigma", sigma)]
    if seeds is not None:
        seeds = [arrays.count("seeds", seed, 0) for seed in _listed("seeds", seeds)]
        if not any(map(takes_seed, plants.values())):
            raise InputError("seeds is given, but no plant is a function of `seed`, as examples.paper is.", "seeds")
    if (size := len(plants) * len(seeds or [0]) * len(fields) * len(sigmas)) > MAX_CASES:
        raise InputError(f"The sweep has {size:,} cases, and the limit is {MAX_CASES:,}. Split it.")

    options = _digest(settings.as_json())
    identities = [_digest(f.label, repr(f), *map(np.asarray, prepared_jax().tree.leaves(f))) for f in fields]
    cases = {}
    for name, seed, base in _problems(plants, seeds):
        content = base if isinstance(base, str) else _content(base)
        for value in sigmas:
            problem = base if value is None or isinstance(base, str) else base.replace(Sigma=value)
            for field, identity in zip(fields, identities, strict=True):
                labels = {"plant": name, "seed": seed, "field": field.name}
                labels |= {"gamma": getattr(field, "gamma", None), "sigma": value}
                key = _digest(labels, content, identity, options)
                cases[key] = Case(key, labels, problem, field)
    return list(cases.values())
