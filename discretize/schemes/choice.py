"""The table of schemes, and the scheme that an argument stands for."""

from typing import Any

from discretize.schemes.base import Scheme
from discretize.schemes.forward import Euler
from discretize.schemes.function import FunctionScheme
from discretize.schemes.heun import Heun
from discretize.schemes.implicit import Implicit
from discretize.schemes.maruyama import EulerMaruyama
from flows.fields import Field
from flows.fields.base import is_estimate
from flows.fields.langevin import has_noise
from flows.validation.errors import InputError

SCHEMES: dict[str, type[Scheme]] = {kind.name: kind for kind in (Euler, Heun, Implicit)}


def as_scheme(given: Any, field: Field) -> Scheme:
    scheme = _scheme(given)
    if is_estimate(field) and not isinstance(scheme, Euler):
        raise InputError(
            f'The scheme "{scheme.name}" needs the field at other gains than the iterates, and a field from rollouts '
            'is random. Use the scheme "euler".',
            "scheme",
        )
    if has_noise(field) and not isinstance(scheme, Euler):
        raise InputError(
            f'The scheme "{scheme.name}" is for ODEs, and Langevin\'s flow has noise. Use the scheme "euler".', "scheme"
        )
    return EulerMaruyama() if has_noise(field) else scheme


def _scheme(given: Any) -> Scheme:
    given = SCHEMES.get(given.lower(), given) if isinstance(given, str) else given
    if isinstance(given, type) and issubclass(given, Scheme):
        return given()
    if isinstance(given, Scheme):
        return given
    if callable(given) and not isinstance(given, type):
        return FunctionScheme(given)
    raise InputError(
        f"scheme is {given!r:.60}. Choose among {', '.join(SCHEMES)}, or give a function of (v, t, K, eta) that "
        "returns the next K.",
        "scheme",
    )
