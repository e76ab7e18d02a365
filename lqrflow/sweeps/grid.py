"""The cases of a sweep."""

from collections import defaultdict
from typing import Any, NamedTuple

from flows.fields import Field, NaturalGradient, ProjectedGradient
from flows.fields.derived import is_own
from flows.fields.langevin import has_noise
from flows.fields.names import as_field, name_and_gamma, name_with_parameter, named_field
from flows.problem import Problem
from flows.solvers.settings import Settings, check_has_flow
from flows.validation import arrays
from flows.validation.errors import InputError
from lqrflow.sweeps.identity import digest, field_digest, problem_digest
from lqrflow.sweeps.plants import Setup, as_list, named_plants, setups, takes_seed

MAX_CASES = 1_000_000


class Case(NamedTuple):
    key: str  # a digest of everything that decides the result
    labels: dict[str, Any]  # the columns that say which case this is
    problem: Problem | str  # or why there is none
    field: Field
    K0: Any


def _fields(fields: Any, gamma: Any) -> list[Field | None]:
    """None is the projected field, with each plant's own mask."""
    gammas = as_list("gamma", gamma)
    result: list[Field | None] = []
    for field in as_list("fields", fields):
        name = field.lower() if isinstance(field, str) else None
        if name == NaturalGradient.name:
            result += map(NaturalGradient, gammas)
        elif name == ProjectedGradient.name:
            result.append(None)
        else:
            result.append(check_has_flow(as_field(field)))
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


def _numbers(fields: list[Field | None], identities: list[str]) -> list[str]:
    """Such as " #2", for each field of the user's, or with noise, that has the name of an earlier, different one."""
    seen: dict[Any, list[str]] = defaultdict(list)
    numbers = []
    for field, identity in zip(fields, identities, strict=True):
        alike = (
            seen[name_with_parameter(field), name_and_gamma(field)]
            if field and (is_own(field) or has_noise(field))
            else []
        )
        alike += [] if identity in alike else [identity]
        numbers.append(f" #{alike.index(identity) + 1}" if alike.index(identity) else "")
    return numbers


def build_cases(plants: Any, fields: Any, sigma: Any, gamma: Any, seeds: Any, settings: Settings) -> list[Case]:
    """Every distinct case, in the order of the table."""
    plants, fields = named_plants(plants), _fields(fields, gamma)
    sigmas = [None] if sigma is None else [arrays.number("sigma", value) for value in as_list("sigma", sigma)]
    if seeds is not None:
        seeds = [arrays.count("seeds", seed, 0) for seed in as_list("seeds", seeds)]
        if not any(map(takes_seed, plants.values())):
            raise InputError("seeds is given, but no plant is a function of `seed`, as examples.paper is.", "seeds")
    if None in fields and all(isinstance(plant, Problem) and plant.mask is None for plant in plants.values()):
        named_field(ProjectedGradient.name)  # refuses, since no plant can bring a mask
    if (size := len(plants) * len(seeds or [0]) * len(fields) * len(sigmas)) > MAX_CASES:
        raise InputError(f"The sweep has {size:,} cases, and the limit is {MAX_CASES:,}. Split it.")

    options, identities = digest(settings.as_json()), _identities(fields)
    cases, numbers = {}, _numbers(fields, identities)
    for name, seed, setup in setups(plants, seeds, wants_mask=None in fields):
        content = setup if isinstance(setup, str) else problem_digest(setup.problem, setup.K0)
        for value in sigmas:
            scaled = _with_sigma(setup, value)
            for given, identity, number in zip(fields, identities, numbers, strict=True):
                field, plant = (given, scaled) if given else _projected(scaled)
                labels: dict[str, Any] = {"plant": name, "seed": seed, "field": name_with_parameter(field)}
                labels |= {"gamma": name_and_gamma(field)[1], "sigma": value}
                key = digest(labels, content, identity or field_digest(field), options)
                labels["field"] += number  # after the key, which stays that of earlier releases
                problem, K0 = (plant, None) if isinstance(plant, str) else (plant.problem, plant.K0)
                cases[key] = Case(key, labels, problem, field, K0)
    return list(cases.values())


def _with_sigma(setup: Setup | str, sigma: float | None) -> Setup | str:
    if sigma is None or isinstance(setup, str):
        return setup
    return setup._replace(problem=setup.problem.replace(Sigma=sigma))


def _projected(setup: Setup | str) -> tuple[Field, Setup | str]:
    """The projected field for this plant. If it has no mask, some such field and the reason."""
    if isinstance(setup, str):
        return ProjectedGradient(1), setup
    try:
        return named_field("projected", mask=setup.problem.mask if setup.mask is None else setup.mask), setup
    except InputError as error:
        return ProjectedGradient(1), str(error)
