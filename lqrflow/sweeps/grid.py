"""The cases of a sweep."""

import inspect
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from flows.field_names import as_field, named_field
from flows.fields import Field, NaturalGradient, ProjectedGradient
from flows.problem import Problem
from flows.solvers.settings import Settings, check_has_flow
from flows.validation import arrays
from flows.validation.errors import InputError
from lqrflow.loading.plant import PlantFile
from lqrflow.loading.timebase import Wish
from lqrflow.loading.weights import gain_shaped
from lqrflow.sweeps.identity import digest, field_digest, problem_digest

MAX_CASES = 1_000_000


class Case(NamedTuple):
    key: str  # a digest of everything that decides the result
    labels: dict[str, Any]  # the columns that say which case this is
    problem: Problem | str  # or why there is none
    field: Field
    K0: Any


class Setup(NamedTuple):
    """A plant with what its file says of the run."""

    problem: Problem
    K0: Any = None
    mask: Any = None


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


def _attempt(build: Callable[..., Any], *args: Any, **kwargs: Any) -> Setup | str:
    try:
        built = build(*args, **kwargs)
    except Exception as error:
        return describe(error)
    if isinstance(built, Problem | Setup):
        return Setup(built) if isinstance(built, Problem) else built
    return f"The plant is a {type(built).__name__}, not a Problem."


def _from_file(path: str | os.PathLike[str], wants_mask: bool) -> Setup:
    file = PlantFile(Path(path), Wish(), {}, None, lambda text: warnings.warn(text, stacklevel=2))
    mask = gain_shaped(file.problem, "mask", file.workspace.take("mask")) if wants_mask else None
    return Setup(file.problem, gain_shaped(file.problem, "K0", file.workspace.take("K0")), mask)


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _setups(
    plants: dict[str, Any], seeds: list[int] | None, wants_mask: bool
) -> Iterator[tuple[str, int | None, Setup | str]]:
    for name, plant in plants.items():
        if isinstance(plant, Problem):
            yield name, None, Setup(plant)
        elif isinstance(plant, str | os.PathLike):
            yield name, None, _attempt(_from_file, plant, wants_mask)
        elif not callable(plant):
            raise InputError(f"plants holds a {type(plant).__name__}. Give problems, paths or functions.", "plants")
        elif seeds is None or not takes_seed(plant):
            yield name, None, _attempt(plant)
        else:
            yield from ((name, seed, _attempt(plant, seed=seed)) for seed in seeds)


def takes_seed(plant: Any) -> bool:
    return callable(plant) and "seed" in inspect.signature(plant).parameters


def _fields(fields: Any, gamma: Any) -> list[Field | None]:
    """None is the projected field, with each plant's own mask."""
    gammas = _listed("gamma", gamma)
    result: list[Field | None] = []
    for field in _listed("fields", fields):
        if isinstance(field, str) and field.lower() == NaturalGradient.name:
            result += map(NaturalGradient, gammas)
        else:
            result.append(
                None
                if isinstance(field, str) and field.lower() == ProjectedGradient.name
                else check_has_flow(as_field(field))
            )
    return result


def _identities(fields: list[Field | None]) -> list[str]:
    """Two classes can have one name and no attributes. The later ones then also count by their place among those."""
    identities = []
    kinds: dict[str, list[type]] = defaultdict(list)
    for field in fields:
        identity = "" if field is None else field_digest(field)
        if type(field) not in kinds[identity]:
            kinds[identity].append(type(field))
        place = kinds[identity].index(type(field))
        identities.append(digest(identity, place) if place else identity)
    return identities


def build_cases(plants: Any, fields: Any, sigma: Any, gamma: Any, seeds: Any, settings: Settings) -> list[Case]:
    """Every distinct case, in the order of the table."""
    plants, fields = _named_plants(plants), _fields(fields, gamma)
    sigmas = [None] if sigma is None else [arrays.number("sigma", value) for value in _listed("sigma", sigma)]
    if seeds is not None:
        seeds = [arrays.count("seeds", seed, 0) for seed in _listed("seeds", seeds)]
        if not any(map(takes_seed, plants.values())):
            raise InputError("seeds is given, but no plant is a function of `seed`, as examples.paper is.", "seeds")
    if None in fields and all(isinstance(plant, Problem) for plant in plants.values()):
        named_field(ProjectedGradient.name)  # refuses, since no plant can bring a mask
    if (size := len(plants) * len(seeds or [0]) * len(fields) * len(sigmas)) > MAX_CASES:
        raise InputError(f"The sweep has {size:,} cases, and the limit is {MAX_CASES:,}. Split it.")

    options, identities = digest(settings.as_json()), _identities(fields)
    cases = {}
    for name, seed, setup in _setups(plants, seeds, wants_mask=None in fields):
        content = setup if isinstance(setup, str) else problem_digest(setup.problem, setup.K0)
        for value in sigmas:
            scaled = (
                setup
                if value is None or isinstance(setup, str)
                else setup._replace(problem=setup.problem.replace(Sigma=value))
            )
            for given, identity in zip(fields, identities, strict=True):
                field, plant = (given, scaled) if given else _projected(scaled)
                labels = {"plant": name, "seed": seed, "field": field.name}
                labels |= {"gamma": getattr(field, "gamma", None), "sigma": value}
                key = digest(labels, content, identity or field_digest(field), options)
                problem, K0 = (plant, None) if isinstance(plant, str) else (plant.problem, plant.K0)
                cases[key] = Case(key, labels, problem, field, K0)
    return list(cases.values())


def _projected(setup: Setup | str) -> tuple[Field, Setup | str]:
    """The projected field for this plant. If it has no mask, some such field and the reason."""
    try:
        return (ProjectedGradient(1) if isinstance(setup, str) else named_field("projected", mask=setup.mask)), setup
    except InputError as error:
        return ProjectedGradient(1), str(error)
