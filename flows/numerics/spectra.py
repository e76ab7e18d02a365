"""Eigenvalues and definiteness. A symmetric matrix is judged against its own diagonal, so units do not matter."""

import math

import numpy as np

from flows.runtime.threads import one_blas_thread
from flows.types import EPS, Floats

# Below this share of λₙ, LAPACK gives λ₁ with less than half its digits.
INACCURATE_EIGENVALUE = 1e-8
SAFE_NORM = 1e-140  # above this, no square that counts has underflowed


def spectral_radius(F: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(F)).max())


def norm(Z: Floats) -> float:
    """Frobenius's, also where the squares of the entries are beyond float64."""
    plain = math.sqrt(np.vdot(Z, Z))
    return plain if SAFE_NORM < plain < math.inf else math.hypot(*Z.ravel())


def lowest_scaled(S: Floats) -> float:
    """λ₁ of S scaled to a unit diagonal; -1 if the diagonal is not positive."""
    diagonal = S.diagonal()
    if diagonal.min() <= 0:
        return -1.0
    if np.count_nonzero(S) == len(S):
        return 1.0
    root = np.sqrt(diagonal)
    return float(np.linalg.eigvalsh(S / np.outer(root, root))[0])


def is_definite(S: Floats) -> bool:
    return lowest_scaled(S) > 4 * len(S) * EPS


def extreme_eigenvalues(S: Floats) -> tuple[float, float]:
    """λ₁ and λₙ of a positive definite matrix. λ₁ keeps its digits under bad scaling."""
    if len(S) == 1 or np.count_nonzero(S) == len(S):
        diagonal = S.diagonal().tolist()
        return min(diagonal), max(diagonal)
    with one_blas_thread(len(S)):
        lowest, *_, highest = np.linalg.eigvalsh(S).tolist()
    if lowest < INACCURATE_EIGENVALUE * highest:
        if not is_definite(S):
            return EPS * float(S.diagonal().min()), float(highest)
        root = np.sqrt(S.diagonal())
        scale = np.outer(root, root)
        lowest = 1 / np.linalg.eigvalsh(np.linalg.inv(S / scale) / scale)[-1]
    return float(lowest), float(highest)
