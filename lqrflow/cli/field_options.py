"""From the options to the fields that run, and to the mask that goes with them."""

from argparse import Namespace
from typing import Any

from discretize.model_free import ModelFree
from flows.fields import Field
from flows.fields.derived import Modified, Momentum
from flows.fields.names import named_field
from flows.validation.errors import InputError
from lqrflow import examples
from lqrflow.cli.inputs import Source, example_name, from_option_or_file, with_mask

NEEDS_MASK = 'The projected flow needs --mask, with 1 at each free entry, such as --mask "[1 0; 0 1]".'
ROLLOUTS: dict[str, Any] = {"horizon": 100, "radius": 0.01, "points": 2, "seed": 0}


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
    stray = [name for name in given if not (name == "seed" and args.starts is not None)]
    if args.rollouts is None and stray:
        raise InputError(f"--{stray[0]} belongs to descent from rollouts. Add --rollouts, or leave it out.")
    return exact if args.rollouts is None else [ModelFree(f, rollouts=args.rollouts, **ROLLOUTS | given) for f in exact]


def derived(args: Namespace, plain: list[Field]) -> list[Field]:
    """With --modified and --momentum. The latter is True where it has no mass."""
    modified: list[Any] = plain if args.modified is None else [Modified(field, args.modified) for field in plain]
    mass = None if args.momentum is True else args.momentum
    return modified if args.momentum is None else [Momentum(field, mass) for field in modified]
