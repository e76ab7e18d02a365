"""The pairs (Aᵢ, Bᵢ) of multiplicative noise."""

from typing import Any

import numpy as np

from flows.types import Floats
from flows.validation import arrays
from flows.validation.errors import InputError

Terms = tuple[tuple[Floats, Floats], ...]


def noise_terms(noise: Any, n: int, m: int, dt: float | bool) -> Terms | None:
    """Read-only pairs, with zeros in place of None."""
    if noise is None:
        return None
    try:
        pairs = [(A, B) for A, B in noise]
    except (TypeError, ValueError):
        raise InputError(
            "noise is not a list of pairs. Give [(A1, B1), (A2, B2), ...], with None for a matrix of zeros.", "noise"
        ) from None
    if pairs and not dt:
        raise InputError(
            "Multiplicative noise is for discrete time, and this plant is in continuous time. "
            "Sample the plant, and give the noise per step.",
            "noise",
        )
    terms = [
        (_term(f"noise[{i}][0]", A, (n, n), "states × states"), _term(f"noise[{i}][1]", B, (n, m), "states × inputs"))
        for i, (A, B) in enumerate(pairs)
    ]
    return tuple(terms) or None


def _term(name: str, value: Any, shape: tuple[int, int], meaning: str) -> Floats:
    try:
        matrix = np.zeros(shape) if value is None else np.array(arrays.matrix(name, value, shape, meaning))
    except InputError as error:
        raise InputError(str(error), "noise") from None
    matrix.flags.writeable = False
    return matrix
