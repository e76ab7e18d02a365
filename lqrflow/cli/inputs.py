"""From the options to a problem and a start."""

import inspect
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

from flows.problem import Problem
from flows.validation.arrays import count
from flows.validation.errors import InputError
from flows.validation.systems import discount_factor, zero_order_hold
from lqrflow import examples
from lqrflow.console import complain
from lqrflow.loading.folder import model_files
from lqrflow.loading.formats.text import parse_literal
from lqrflow.loading.plant import PlantFile
from lqrflow.loading.script.result import ScriptOptions
from lqrflow.loading.timebase import TimeOptions
from lqrflow.loading.weights import as_weight, gain_shaped
from lqrflow.loading.workspace import Workspace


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
    """The weights that the options give, with the other keywords of `Problem`."""
    texts = {"Q": args.Q, "R": args.R, "N": args.N, "Sigma": None if args.command == "sweep" else args.sigma}
    given = {}
    for role, text in (texts | {"sensor_noise": args.sensor_noise}).items():
        if text is not None:
            given[role] = as_weight(option_value(text, role, f"--{role.replace('_', '-')}"))
    if args.discount is not None:
        given["discount"] = discount_factor(args.discount)
    if args.order is not None:
        given["order"] = count("--order", args.order, 0)
    return given


def _holds_a_plant(path: Path) -> bool:
    return path.is_file() or any(path.glob("[Aa].*")) or any(path.glob("*.A"))


def example_name(plant: str) -> str | None:
    """A file wins over an example of its name, but a folder of results does not."""
    name = plant.lower().replace("_", "-")
    if name in examples.PLANTS and not _holds_a_plant(Path(plant)):
        return name
    if not _exists(plant) and not model_files(Path(plant)):
        raise InputError(
            f"There is no file or folder {plant!r}. Check the path, or name an example: {', '.join(examples.PLANTS)}."
        )
    return None


def _example(name: str, args: Namespace, options: dict[str, Any]) -> Problem:
    build = examples.PLANTS[name]
    if args.var or args.line is not None or args.path:
        option = "--var" if args.var else "--path" if args.path else "--line"
        raise InputError(f"The example {name} is no file. Leave out {option}.")
    time, can_sample = time_options(args), "sample_time" in inspect.signature(build).parameters
    problem = build(**options, sample_time=args.sample_time) if can_sample and time.continuous else build(**options)
    if args.output_feedback and problem.C is None:
        raise InputError(f"The example {name} has no sensors. Leave out --output-feedback, or try two-valleys.")
    if can_sample or not time.are_given:
        return problem
    if problem.dt and time.continuous:
        raise InputError(f"The example {name} is already discrete. Leave out --continuous and --sample-time.")
    if not problem.dt and args.discrete:
        raise InputError(f"The example {name} is in continuous time. Leave out --discrete, or use --sample-time.")
    if args.sample_time is None:
        return problem
    A, B = zero_order_hold(problem.A, problem.B, args.sample_time)
    return problem.replace(A=A, B=B, dt=args.sample_time)


def time_options(args: Namespace) -> TimeOptions:
    return TimeOptions(0.0 if args.continuous else True if args.discrete else None, args.sample_time).checked()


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

    chosen = dict(args.var or [])
    file = PlantFile(
        Path(plant),
        time_options(args),
        given,
        chosen,
        warn,
        args.output_feedback,
        ScriptOptions.checked(args.line, args.path),
    )
    return Source(file.problem, file.notes, warnings, file)


def from_option_or_file(args: Namespace, source: Source, role: str) -> Any:
    """K0 or the mask."""
    value = option_value(getattr(args, role, None), role, f"--{role}")
    if value is None and source.file is not None and (value := source.file.roles.take(role)) is not None:
        source.notes.append(f"{role} is the variable {source.file.workspace.used[role]}.")
    return gain_shaped(source.problem, role, value)


def with_mask(args: Namespace, source: Source) -> Source:
    """The source with the mask of the option or the file on its problem."""
    mask = from_option_or_file(args, source, "mask")
    return source if mask is None else source._replace(problem=source.problem.replace(mask=mask))
