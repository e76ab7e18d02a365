"""From the options to a problem, a start and fields."""

import inspect
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

from discretize.model_free import ModelFree
from flows.field_names import named_field
from flows.fields import Field
from flows.problem import Problem
from flows.validation.errors import InputError
from flows.validation.systems import discount_factor, zero_order_hold
from lqrflow import examples
from lqrflow.console import complain
from lqrflow.loading.folder import model_files
from lqrflow.loading.formats.text import parse_literal
from lqrflow.loading.plant import PlantFile
from lqrflow.loading.timebase import Wish
from lqrflow.loading.weights import as_weight, gain_shaped
from lqrflow.loading.workspace import Workspace

NEEDS_MASK = 'The projected flow needs --mask, with 1 at each free entry, such as --mask "[1 0; 0 1]".'
ROLLOUTS: dict[str, Any] = {"horizon": 100, "radius": 0.01, "points": 2, "seed": 0}


class Source(NamedTuple):
    problem: Problem
    notes: list[str]
    warnings: list[str]
    file: PlantFile | None


def _exists(text: str) -> bool:
    try:
        return bool(text) and Path(text).expanduser().exists()
    except (OSError, ValueError, RuntimeError):  # a long literal is no file name
        return False


def option_value(text: str | None, role: str, option: str) -> Any:
    """A literal, or else the matrix in a file: its only one, or the one named after the role."""
    if text is None:
        return None
    try:
        return parse_literal(text, option)
    except InputError:
        if not _exists(text):
            raise
    workspace = Workspace(Path(text).expanduser())
    names = list(workspace.variables)
    name = names[0] if len(names) == 1 else workspace.find(role, role, *["gain", "K"] * (role == "K0"))
    if name is None or (value := workspace.read(name)) is None:
        raise InputError(f"{option}: {text} has no matrix {role}. Give a file with that variable, or with one matrix.")
    return value


def weights(args: Namespace) -> dict[str, Any]:
    """The weights that the options give."""
    texts = {"Q": args.Q, "R": args.R, "N": args.N, "Sigma": None if args.command == "sweep" else args.sigma}
    values = {role: option_value(text, role, f"--{role}") for role, text in texts.items() if text is not None}
    discount = {} if args.discount is None else {"discount": discount_factor(args.discount)}
    return {role: as_weight(value) for role, value in values.items()} | discount


def example_name(plant: str) -> str | None:
    """A file wins over an example of its name, but a folder of results does not."""
    name = plant.lower().replace("_", "-")
    if name in examples.PLANTS and not (
        Path(plant).is_file() or any(Path(plant).glob("[Aa].*")) or any(Path(plant).glob("*.A"))
    ):
        return name
    if not _exists(plant) and not model_files(Path(plant)):
        raise InputError(
            f"There is no file or folder {plant!r}. Check the path, or name an example: {', '.join(examples.PLANTS)}."
        )
    return None


def _example(name: str, args: Namespace, options: dict[str, Any]) -> Problem:
    build = examples.PLANTS[name]
    if args.var:
        raise InputError(f"The example {name} is no file. Leave out --var.")
    can_sample = "sample_time" in inspect.signature(build).parameters
    problem = (
        build(**options, sample_time=args.sample_time) if can_sample and wish(args).continuous else build(**options)
    )
    if args.output_feedback and problem.C is None:
        raise InputError(f"The example {name} has no sensors. Leave out --output-feedback, or try two-valleys.")
    if can_sample or wish(args) == Wish():
        return problem
    if problem.dt and wish(args).continuous:
        raise InputError(f"The example {name} is already discrete. Leave out --continuous and --sample-time.")
    if not problem.dt and args.discrete:
        raise InputError(f"The example {name} is in continuous time. Leave out --discrete, or use --sample-time.")
    if args.sample_time is None:
        return problem
    A, B = zero_order_hold(problem.A, problem.B, args.sample_time)
    return problem.replace(A=A, B=B, dt=args.sample_time)


def wish(args: Namespace) -> Wish:
    return Wish(0.0 if args.continuous else True if args.discrete else None, args.sample_time).checked()


def read_plant(plant: str, args: Namespace, **example_options: Any) -> Source:
    given = weights(args)
    if name := example_name(plant):
        notes = ["An example, with identity weights."]
        notes += [f"From the options: {', '.join(given)}."] if given else []
        return Source(_example(name, args, example_options).replace(**given), notes, [], None)
    warnings = []

    def warn(text: str) -> None:
        warnings.append(text)
        complain(f"warning: {text}")

    file = PlantFile(Path(plant), wish(args), given, dict(args.var or []), warn, args.output_feedback)
    return Source(file.problem, file.notes, warnings, file)


def from_option_or_file(args: Namespace, source: Source, role: str) -> Any:
    """K0 or the mask."""
    value = option_value(getattr(args, role, None), role, f"--{role}")
    if value is None and source.file is not None and (value := source.file.workspace.take(role)) is not None:
        source.notes.append(f"{role} is the variable {source.file.workspace.used[role]}.")
    return gain_shaped(source.problem, role, value)


def with_mask(args: Namespace, source: Source) -> Source:
    """The source with the mask of the option or the file on its problem."""
    mask = from_option_or_file(args, source, "mask")
    return source if mask is None else source._replace(problem=source.problem.replace(mask=mask))


def for_flows(args: Namespace, source: Source) -> Source:
    """--mask holds for every field, unless the projected one is among them: then it is that field's own."""
    is_for_all = args.mask is not None and args.flow and "projected" not in args.flow
    return with_mask(args, source) if is_for_all else source


def field_names(args: Namespace, default: list[str]) -> list[str]:
    names = list(dict.fromkeys(args.flow or (default if args.mask is None else ["projected"])))
    if args.gamma and "natural" not in names:
        raise InputError("--gamma belongs to the natural flow. Add --flow natural, or leave it out.")
    return names


def fields(args: Namespace, default: list[str], mask: Any) -> list[Field]:
    names, gammas = field_names(args, default), list(dict.fromkeys(args.gamma or [1.0]))
    if mask is None and "projected" in names:
        raise InputError(NEEDS_MASK)
    return [named_field(name, gamma, mask) for name in names for gamma in (gammas if name == "natural" else [1.0])]


def mask_for(args: Namespace, plant: str, source: Source) -> Any:
    if "projected" not in (args.flow or ["projected"] * (args.mask is not None)):
        return None
    mask = from_option_or_file(args, source, "mask")
    if mask is None and source.file is None and (own := examples.MASKS.get(example_name(plant) or "")):
        return own()
    return mask


def from_rollouts(args: Namespace, exact: list[Field]) -> list[Field]:
    given = {name: value for name in ROLLOUTS if (value := getattr(args, name)) is not None}
    if args.rollouts is None and given:
        raise InputError(f"--{next(iter(given))} belongs to descent from rollouts. Add --rollouts, or leave it out.")
    return exact if args.rollouts is None else [ModelFree(f, rollouts=args.rollouts, **ROLLOUTS | given) for f in exact]
