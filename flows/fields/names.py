"""The built-in fields by name, as arguments, the command line and saved files give them."""

from collections.abc import Callable
from typing import Any

from flows.closed_loop import ClosedLoop
from flows.fields.base import DerivedField, EstimatedField, Field
from flows.fields.descent import Gradient, NaturalGradient, Newton, ProjectedGradient, QuasiNewton
from flows.fields.function import FunctionField
from flows.validation.errors import InputError

FieldLike = Field | str | Callable[[ClosedLoop], Any]
_KINDS: Any = {kind.name: kind for kind in (Gradient, NaturalGradient, QuasiNewton, ProjectedGradient, Newton)}
FIELD_NAMES = tuple(_KINDS)


def named_field(name: str, gamma: float = 1.0, mask: Any = None) -> Field:
    """The field as the command line and saved files call it."""
    if name not in _KINDS:
        raise InputError(f"field is {name!r}. Choose among {', '.join(FIELD_NAMES)}.", "field")
    if name == ProjectedGradient.name and mask is None:
        remedy = "Give one, with 1 at each free entry: ProjectedGradient(mask)."
        raise InputError(f"The projected flow has no mask. {remedy}", "mask")
    return _KINDS[name](*{NaturalGradient.name: [gamma], ProjectedGradient.name: [mask]}.get(name, []))


def as_field(field: Any, problem: Any = None) -> Field:
    """A field, a function, or the field of that name. The projected one takes the problem's mask."""
    if isinstance(field, str):
        return named_field(field.lower(), mask=getattr(problem, "mask", None))
    if isinstance(field, Field):
        return field
    if callable(field) and not isinstance(field, type):
        return FunctionField(field)
    raise InputError(
        f'field is {field!r:.60}. Pass an instance, such as NaturalGradient(), a name, such as "natural", or a '
        "function of the loop.",
        "field",
    )


def name_and_gamma(field: Field) -> tuple[str, float | None]:
    """What `named_field` takes. An estimate or a derived field goes by the field behind it."""
    if isinstance(field, DerivedField | EstimatedField):
        return name_and_gamma(field.field)
    return field.name, getattr(field, "gamma", None)


def name_with_parameter(field: Field) -> str:
    """For a table that has a column for γ, but none for a mass or an η."""
    given = [value for name in ("mass", "eta", "temperature") if (value := vars(field).get(name)) is not None]
    return f"{field.name} ({given[0]:g})" if isinstance(field, DerivedField) and given else field.name


def is_built_in(field: Field) -> bool:
    """Whether its name and parameters say all about it. A subclass may do anything."""
    return type(field) in _KINDS.values()
