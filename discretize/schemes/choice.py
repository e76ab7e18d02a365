"""The scheme of a name."""

from typing import Any, Literal

from discretize.schemes.base import Scheme
from discretize.schemes.forward import Euler
from discretize.schemes.heun import Heun
from discretize.schemes.implicit import Implicit
from flows.fields import Field
from flows.fields.base import is_estimate
from flows.validation.errors import InputError

SchemeName = Literal["euler", "heun", "implicit"]
SCHEMES: dict[str, type[Scheme]] = {kind.name: kind for kind in (Euler, Heun, Implicit)}


def as_scheme(name: Any, field: Field) -> Scheme:
    if not isinstance(name, str) or name.lower() not in SCHEMES:
        raise InputError(f"scheme is {name!r:.60}. Choose among {', '.join(SCHEMES)}.", "scheme")
    if is_estimate(field) and name.lower() != Euler.name:
        raise InputError(
            f'The scheme "{name}" needs the field at other gains than the iterates, and a field from rollouts is '
            'random. Use the scheme "euler".',
            "scheme",
        )
    return SCHEMES[name.lower()]()
