"""The cost and its derivatives at one gain."""

from __future__ import annotations

import copy
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flows.analysis.stability import closed_loop_poles, stabilizing_gain
from flows.calculus.derivatives import derivatives
from flows.closed_loop import ClosedLoop
from flows.notebook import facts_table, matrix_table
from flows.numerics.jacobian import matrix_of
from flows.plant import Plant
from flows.problem import Problem, check_problem, copy_of, gain_names, plant_of
from flows.runtime.backend import Backend, namespace
from flows.runtime.threads import one_blas_thread
from flows.types import Array, Floats
from flows.validation.arrays import check_count
from flows.validation.errors import InputError
from flows.validation.text import shape_text

MEMBERS = ("K", "cost", "gradient", "X", "Y", "H")
E = TypeVar("E", bound="Evaluation")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The cost f = Tr(XΣ) at a gain, with its gradient and the matrices behind them.

    Attributes:
        K: the gain, m×n, or with outputs m×p. `gain` is the same.
        poles: those of the closed loop, the slowest first.
        cost, gradient: f, and ∇f = 2MY.
        X: the value matrix, n×n. The cost from the state x is xᵀXx.
        Y: the state covariance summed over time, n×n.
        H: R + BᵀXB, or in continuous time R; m×m. Noise adds Σᵢ BᵢᵀXBᵢ.

    Under a controller with q states of its own, these come last, and m, n and p each grow by q.

    Example:
        >>> lf.evaluate(lf.Problem(A=1, B=1), K=1).X
        array([[2.]])
    """

    K: Floats
    cost: float
    gradient: Floats
    X: Floats
    Y: Floats
    H: Floats

    @property
    def gain(self) -> Floats:
        """K."""
        return self.K

    @cached_property
    def poles(self) -> NDArray[np.complex128]:
        """The eigenvalues of the closed loop, the slowest first. No discount enters them."""
        return closed_loop_poles(problem_of(self), self.K)

    def copy(self) -> Evaluation:
        """With arrays that are the caller's own to change."""
        others = {item.name: getattr(self, item.name) for item in fields(self) if item.name not in MEMBERS}
        return copy_as(self, type(self), **others)

    def _facts(self) -> dict[str, Any]:
        return {"cost": f"{self.cost:.10g}", "gradient norm": f"{np.linalg.norm(self.gradient):.3g}"}

    def _repr_html_(self) -> str:
        law, rows, columns = gain_names(problem_of(self))
        gain = matrix_table(f"K, {shape_text(self.K.shape)}: {law}", self.K, rows, columns)
        return facts_table(type(self).__name__, self._facts()) + gain


def problem_of(evaluation: Evaluation) -> Problem:
    return vars(evaluation)["_problem"]


def copy_as(evaluation: Evaluation, kind: type[E], **more: Any) -> E:
    members = (copy.copy(getattr(evaluation, name)) for name in MEMBERS)
    return _belonging_to(problem_of(evaluation), kind(*members, **more))


def _belonging_to(problem: Problem, evaluation: E) -> E:
    vars(evaluation)["_problem"] = copy_of(problem)
    return evaluation


def packed_loop(loop: ClosedLoop) -> Array:
    """All of an `Evaluation` as one vector, since each array that compiled code returns costs time."""
    parts = loop.cost, loop.gradient, loop.X, loop.Y, loop.H
    return namespace(loop.K).concatenate([part.ravel() for part in parts])


def packed_evaluation(plant: Plant, K: Array) -> Array:
    return packed_loop(ClosedLoop(plant, K, together=True))


def unpacked_evaluation(problem: Problem, K: Floats, packed: Floats) -> Evaluation:
    m, n = len(K), len(plant_of(problem).A)
    matrices, start = [], 1
    for rows, columns in (K.shape, (n, n), (n, n), (m, m)):
        matrices.append(packed[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    return _belonging_to(problem, Evaluation(K, float(packed[0]), *matrices))


def evaluation_at(problem: Problem, K: Floats, backend: Backend = Backend.numpy) -> Evaluation:
    """`evaluate` for a gain that is known to stabilize."""
    return unpacked_evaluation(problem, K, backend.run(packed_evaluation, plant_of(problem), K))


def gap_to(best: Evaluation, loop: ClosedLoop) -> float:
    """f − f* for the unstructured optimum `best`."""
    return float(gap_formula(best.K, best.H, loop))


def gap_formula(best_K: Array, best_H: Array, loop: ClosedLoop) -> Array:
    """f − f* = Tr(YΔᵀH*Δ) with Δ = K − K*, which is free of cancellation."""
    Y, (m, n), xp = loop.inner.Y, best_K.shape, namespace(loop.K)
    gain = loop.plant.state_gain(loop.K)[:m]  # a controller's states come last
    delta = gain - best_K if gain.shape[1] == n else xp.hstack([gain[:, :n] - best_K, gain[:, n:]])
    if loop.frame is not None:
        delta = delta @ loop.frame.inverse
    of_noise = 0.0 if loop.plant.V is None else xp.sum(best_H * loop.jitter[:m, :m])
    return xp.maximum(xp.sum((delta @ Y) * (best_H @ delta)) + of_noise, 0.0)


def is_finite(evaluation: Evaluation) -> bool:
    return bool(np.isfinite(evaluation.cost) and np.isfinite(evaluation.gradient).all())


def checked(evaluation: Evaluation, name: str) -> Evaluation:
    if not is_finite(evaluation):
        raise InputError(
            f"The cost at {name} is beyond float64: the closed loop is stable only to rounding, or the "
            "numbers overflow. Use a gain with more margin, or rescale the states and weights.",
            name,
        )
    return evaluation


def evaluate(problem: Problem, K: ArrayLike) -> Evaluation:
    """The cost f = Tr(XΣ), its gradient 2MY, and X, Y and H at a gain.

    Args:
        problem: the plant and its weights.
        K: a stabilizing gain for u = −Kx, or with outputs for u = −KCx.

    Example:
        >>> result = lf.evaluate(lf.Problem(A=1, B=1), K=1)
        >>> result.cost, result.gradient
        (2.0, array([[2.]]))
    """
    check_problem(problem)
    with one_blas_thread(problem.n):
        return checked(evaluation_at(problem, stabilizing_gain(problem, "K", K)), "K").copy()


def hessian(problem: Problem, K: ArrayLike) -> Floats:
    """∇²f, as a square matrix over the entries of K in row-major order. Those off a mask have rows of zeros.

    Args:
        problem: the plant and its weights.
        K: a stabilizing gain for u = −Kx, or with outputs for u = −KCx.

    Example:
        >>> lf.hessian(lf.Problem(A=1, B=1), K=1)
        array([[6.]])
    """
    K = evaluate(problem, K).K
    check_count("The Hessian", K.size**2)
    along = derivatives(ClosedLoop(plant_of(problem), K, together=True))
    matrix = matrix_of(lambda E: along(E).gradient, plant_of(problem).free, len(plant_of(problem).A))
    whole, free = np.zeros((K.size, K.size)), plant_of(problem).free.ravel()
    whole[np.ix_(free, free)] = (matrix + matrix.T) / 2
    return whole
