"""Symmetry and definiteness of Q, R and Σ.

Entries are judged against their own diagonal, so the verdict does not depend on units.
"""

from typing import Any

import numpy as np

from flows.numerics.spectra import is_definite, lowest_scaled
from flows.types import EPS, Floats
from flows.validation.arrays import matrix, real_array
from flows.validation.errors import InputError
from flows.validation.text import shape_text

# By name, since each library has its own objects for them. The coarsest come first.
_COARSE_TYPES = {"bfloat16": 2.0**-7, "float16": 2.0**-10, "float32": 2.0**-23, "complex64": 2.0**-23}


def checked_weights(Q: Any, R: Any, N: Any, Sigma: Any, n: int, m: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Q, R, N and Σ as matrices, for n states and m inputs."""
    eps, sigma_eps = rounding_of(Q, R, N), rounding_of(Sigma)
    Q, R = symmetric_weight("Q", Q, n, "state"), symmetric_weight("R", R, m, "input")
    Sigma = symmetric_weight("Sigma", Sigma, n, "state")
    if N is None or ((np.isscalar(N) or getattr(N, "shape", None) == ()) and N == 0):
        N = np.zeros((n, m))
    N = matrix("N", N, (n, m), "states × inputs")
    check_definite("R", R, "Give every input a positive weight, however small.")
    Q = semidefinite_weight(Q, R, N, eps)
    return Q, R, N, covariance("Sigma", Sigma, sigma_eps, "Sigma=1, or BBᵀ computed in full precision")


def check_excites(Sigma: Floats) -> None:
    """For a loop in which nothing else is random."""
    if not Sigma.any():
        raise InputError("Sigma is zero, so every gain costs nothing. Give a covariance, such as Sigma=1.", "Sigma")


def covariance(name: str, Sigma: Floats, eps: float, example: str) -> Floats:
    if not is_semidefinite(Sigma, eps):
        raise InputError(
            f"{name} is indefinite: it has the eigenvalue {np.linalg.eigvalsh(Sigma)[0]:.3g}. "
            f"Give a positive semidefinite covariance, such as {example}.",
            name,
        )
    return Sigma if is_semidefinite(Sigma, EPS) else Sigma + _lift(Sigma, Sigma, eps)


def _lift(S: Floats, sizes: Floats, eps: float) -> Floats:
    """The least that makes S semidefinite, in the units of the diagonal of `sizes`."""
    root = np.sqrt(np.abs(sizes.diagonal()) + _slack(sizes, eps, sizes.diagonal()))
    values, V = np.linalg.eigh(S / np.outer(root, root))
    factor = root[:, None] * V * np.sqrt(np.maximum(-values, 0))
    return factor @ factor.T


def rounding_of(*values: Any) -> float:
    """The machine epsilon of the coarsest type that these came in."""
    types = [getattr(value, "dtypes", getattr(value, "dtype", "")) for value in values]  # a data frame has several
    kinds = [kind for entry in types for kind in (entry if hasattr(entry, "iloc") else [entry])]
    names = " ".join(str(getattr(kind, "name", kind)) for kind in kinds).lower()
    return next((eps for name, eps in _COARSE_TYPES.items() if name in names), EPS)


def symmetric_weight(name: str, value: Any, size: int, per: str) -> Floats:
    """A symmetric matrix. A number or a vector is a diagonal."""
    array = real_array(name, value)
    if array.shape in ((), (size,)):
        return np.eye(size) * array
    if array.ndim == 1:
        raise InputError(
            f"{name} is {shape_text(array.shape)}, but there are {size} {per}s. "
            f"Give one weight per {per}, a single number or a {size}×{size} matrix.",
            name,
        )
    S = matrix(name, array, (size, size), f"{per}s × {per}s")
    if (S == S.T).all():
        return S
    root = np.sqrt(np.abs(S.diagonal()))
    excess = np.abs(S - S.T) - _slack(S, rounding_of(value), np.outer(root, root))
    if excess.max() > 0:
        i, j = np.unravel_index(excess.argmax(), S.shape)
        raise InputError(
            f"{name} is not symmetric: {name}[{i}, {j}] = {S[i, j]:.12g} but {name}[{j}, {i}] = "
            f"{S[j, i]:.12g}. Correct the entry, or pass ({name} + {name}.T) / 2.",
            name,
        )
    return S / 2 + S.T / 2


def _slack(S: Floats, eps: float, sizes: Floats) -> Floats:
    """What rounding may have done to entries of these sizes: a share of each, and of the largest in S."""
    return eps ** (2 / 3) * np.abs(sizes) + 2 * eps * np.sqrt(len(S)) * np.abs(S).max()


def is_semidefinite(S: Floats, eps: float) -> bool:
    return not S.any() or lowest_scaled(S + np.diag(_slack(S, eps, S.diagonal()))) > 0


def check_definite(name: str, S: Floats, remedy: str) -> None:
    if not is_definite(S):
        values = np.linalg.eigvalsh(S)
        raise InputError(
            f"{name} is not positive definite: its eigenvalues run from {values[0]:.3g} to {values[-1]:.3g}. {remedy}",
            name,
        )


def semidefinite_weight(Q: Floats, R: Floats, N: Floats, eps: float) -> Floats:
    """Q, once it is known that the stage cost xᵀQx + uᵀRu + 2xᵀNu is never negative.

    A Q that is semidefinite only to float32 is raised by the least that makes it so in float64.
    """
    if not is_semidefinite(Q, eps):
        raise InputError(
            f"Q is indefinite: it has the eigenvalue {np.linalg.eigvalsh(Q)[0]:.3g}. "
            "Give a positive semidefinite Q, such as CᵀC computed in full precision.",
            "Q",
        )
    if N.any() and not is_semidefinite(np.block([[Q, N], [N.T, R]]), eps):
        lowest = np.linalg.eigvalsh(Q - N @ np.linalg.solve(R, N.T))[0]
        raise InputError(
            f"N makes the weights indefinite: Q − N R⁻¹ Nᵀ has the eigenvalue {lowest:.3g}. "
            "Make N smaller, or Q or R larger.",
            "N",
        )
    if eps > EPS and not is_semidefinite(np.block([[Q, N], [N.T, R]]), EPS):
        return Q + _lift(Q - N @ np.linalg.solve(R, N.T), Q, eps)
    return Q
