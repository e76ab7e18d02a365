"""The validated LQR problem."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flows.numerics.spectra import extreme_eigenvalues, is_definite
from flows.numerics.types import Floats
from flows.validation import arrays, weights
from flows.validation.errors import InputError
from flows.validation.systems import dynamics, sampled_system, zero_order_hold
from flows.validation.text import html_table

MATRIX_NAMES = ("A", "B", "Q", "R", "N", "Sigma")
FEW_STATES = 8  # up to this many states, skipping a product gains too little for a second compiled program


class Plant(NamedTuple):
    """A problem as compiled code takes it. None is an identity B or R, or a zero N: products to skip."""

    A: Any
    B: Any
    Q: Any
    R: Any
    N: Any
    Sigma: Any


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Problem:
    """Minimize f(K) = Tr(XΣ) for x⁺ = Ax + Bu, u = −Kx, and the stage cost xᵀQx + uᵀRu + 2xᵀNu.

    A number or a vector given for Q, R or Sigma is a diagonal. The matrices are copied, and read-only.

    Args:
        A, B: the plant, n×n and n×m.
        Q, R: the weights of the state and the input. R must be positive definite.
        N: the cross term, n×m. Q − NR⁻¹Nᵀ must be positive semidefinite.
        Sigma: Σ, the covariance of the initial state. It must be positive definite.

    Example:
        >>> lf.Problem(A=[[1, 1], [0, 1]], B=[0.5, 1], Q=[10, 1], R=0.1)
        Problem(n=2, m=1)
    """

    A: Floats  # (n, n)
    B: Floats  # (n, m)
    Q: Floats  # (n, n)
    R: Floats  # (m, m)
    N: Floats  # (n, m)
    Sigma: Floats  # (n, n)

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike = 1,
        R: ArrayLike = 1,
        N: ArrayLike | None = None,
        Sigma: ArrayLike = 1,
    ) -> None:
        eps = weights.rounding_of(Q, R, N)
        A, B = dynamics(A, B)
        n, m = B.shape
        Q = weights.symmetric_weight("Q", Q, n, "state")
        R = weights.symmetric_weight("R", R, m, "input")
        Sigma = weights.symmetric_weight("Sigma", Sigma, n, "state")
        if N is None or ((np.isscalar(N) or getattr(N, "shape", None) == ()) and N == 0):
            N = np.zeros((n, m))
        N = arrays.matrix("N", N, (n, m), "states × inputs")
        weights.check_definite("R", R, "Give every input a positive weight, however small.")
        weights.check_definite("Sigma", Sigma, "Give every state a positive variance, such as Sigma=1.")
        Q = weights.semidefinite_weight(Q, R, N, eps)
        for name, value in zip(MATRIX_NAMES, (A, B, Q, R, N, Sigma), strict=True):
            value.flags.writeable = False
            object.__setattr__(self, name, value)

    @classmethod
    def from_continuous(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike = 1,
        R: ArrayLike = 1,
        N: ArrayLike | None = None,
        Sigma: ArrayLike = 1,
        *,
        sample_time: float = 0.01,
    ) -> Problem:
        """Sample ẋ = Ax + Bu by zero-order hold, so that A becomes exp(A·sample_time).

        Args:
            A, B: the plant in continuous time.
            Q, R, N, Sigma: as in `Problem`. The weights are per step, and stay as given.
            sample_time: the period, in the plant's unit of time.

        Example:
            >>> lf.Problem.from_continuous([[0, 1], [0, 0]], [0, 1], sample_time=0.1).A
            array([[1. , 0.1],
                   [0. , 1. ]])
        """
        return cls(*zero_order_hold(A, B, sample_time), Q, R, N, Sigma)

    @classmethod
    def from_system(
        cls,
        sys: Any,
        Q: ArrayLike = 1,
        R: ArrayLike = 1,
        N: ArrayLike | None = None,
        Sigma: ArrayLike = 1,
        *,
        sample_time: float | None = None,
    ) -> Problem:
        """The problem for a state-space system of python-control or scipy.signal.

        Args:
            sys: the system. Only its A, B and time base are used.
            Q, R, N, Sigma: as in `Problem`.
            sample_time: the period at which to sample a continuous system.

        Example:
            >>> from scipy.signal import StateSpace
            >>> lf.Problem.from_system(StateSpace(0.5, 1, 1, 0, dt=0.1), R=2)
            Problem(n=1, m=1)
        """
        return cls(*sampled_system(sys, sample_time), Q, R, N, Sigma)

    def replace(self, **matrices: ArrayLike) -> Problem:
        """This problem with some matrices changed, as in `problem.replace(Sigma=2)`."""
        return Problem(**({name: getattr(self, name) for name in MATRIX_NAMES} | matrices))

    @property
    def n(self) -> int:
        """The number of states."""
        return self.B.shape[0]

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.B.shape[1]

    def __repr__(self) -> str:
        return f"Problem(n={self.n}, m={self.m}{', with a cross term' if self.N.any() else ''})"

    def _repr_html_(self) -> str:
        rows = {"open-loop spectral radius": f"{np.abs(np.linalg.eigvals(self.A)).max():.6g}"}
        for name in ("Q", "R", "Sigma"):
            values = np.linalg.eigvalsh(getattr(self, name))
            rows[f"eigenvalues of {name}"] = f"{values[0]:.3g} to {values[-1]:.3g}"
        return html_table(repr(self), rows)

    @cached_property
    def _plant(self) -> Plant:
        def unless_identity(S: Floats) -> Floats | None:
            return None if self.n > FEW_STATES and np.array_equal(S, np.eye(len(S))) else S

        N = self.N if self.N.any() else None
        return Plant(self.A, unless_identity(self.B), self.Q, unless_identity(self.R), N, self.Sigma)


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem is a {type(problem).__name__}. Build one with Problem(A, B), Problem.from_system or load.",
            "problem",
        )


def plant_of(problem: Problem) -> Plant:
    check_problem(problem)
    return problem._plant


def as_gain(problem: Problem, name: str, value: ArrayLike) -> Floats:
    """An m×n gain. The number k stands for kI where the gain is square, and 0 for zero anywhere."""
    m, n = problem.m, problem.n
    K = arrays.real_array(name, value)
    if K.ndim == 0 and (m == n or K == 0):
        return K * np.eye(m, n)
    return arrays.matrix(name, K, (m, n), "inputs × states")


def state_weight_floor(problem: Problem) -> float:
    """q = λ₁(Q − NR⁻¹Nᵀ), and exactly 0 where that matrix is singular to rounding."""
    Q, R, N = problem.Q, problem.R, problem.N
    if not N.any():
        return extreme_eigenvalues(Q)[0] if is_definite(Q) else 0.0
    if not is_definite(np.block([[Q, N], [N.T, R]])):
        return 0.0
    return extreme_eigenvalues(Q - N @ np.linalg.solve(R, N.T))[0]
