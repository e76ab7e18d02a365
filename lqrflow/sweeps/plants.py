"""The plants of a sweep, from problems, paths and functions. One that cannot be built becomes the reason why not."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from flows.problem import Problem
from flows.validation.errors import InputError
from lqrflow.loading.plant import PlantFile
from lqrflow.loading.timebase import TimeOptions
from lqrflow.loading.weights import gain_shaped


class Setup(NamedTuple):
    """A plant with what its file says of the run."""

    problem: Problem
    K0: Any = None
    mask: Any = None


def as_list(name: str, values: Any) -> list[Any]:
    single = isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    found = [values] if single else list(values)
    if not found:
        raise InputError(f"{name} is empty. Give at least one value.", name)
    return found


def named_plants(plants: Any) -> dict[str, Any]:
    if isinstance(plants, Mapping):
        return {str(name): plants[name] for name in as_list("plants", plants)}
    named = {}
    for i, plant in enumerate(as_list("plants", plants), 1):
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
    file = PlantFile(Path(path), TimeOptions(), {}, None, lambda text: warnings.warn(text, stacklevel=2))
    mask = gain_shaped(file.problem, "mask", file.roles.take("mask")) if wants_mask else None
    return Setup(file.problem, gain_shaped(file.problem, "K0", file.roles.take("K0")), mask)


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def setups(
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
