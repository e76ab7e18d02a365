"""Stepsize rules: the paper's for each field, a constant, and Armijo backtracking."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from flows.closed_loop import ClosedLoop
from flows.design.linesearch import backtrack
from flows.fields import Field, Gradient, NaturalGradient, ProjectedGradient, QuasiNewton
from flows.numerics.spectra import extreme_eigenvalues
from flows.numerics.strategy import Strategy
from flows.problem import Problem, state_weight_floor
from flows.validation.arrays import number
from flows.validation.errors import InputError


class Constants(NamedTuple):
    """The numbers of a problem that the paper's bounds are made of."""

    s: Any  # λ₁(Σ)
    q: Any  # λ₁(Q − NR⁻¹Nᵀ)
    B_norm: Any  # ‖B‖₂
    R_top: Any  # λₙ(R)

    @classmethod
    def of(cls, problem: Problem) -> "Constants":
        B_norm = float(np.linalg.norm(problem.B, 2))
        return cls(
            extreme_eigenvalues(problem.Sigma)[0],
            state_weight_floor(problem),
            B_norm,
            extreme_eigenvalues(problem.R)[1],
        )


class Step(NamedTuple):
    """What a rule may look at."""

    loop: ClosedLoop  # the matrices at K_j
    direction: Array  # the field there
    previous: Array  # η_{j−1}, or 0 at the start
    constants: Constants


class StepsizeRule(Strategy, ABC):
    """Chooses η_j in K_{j+1} = K_j + η_j·field(K_j). A subclass defines `__call__`, in JAX."""

    needs_Y: bool = False  # True has Y solved alongside X, whatever the field needs
    conservative: bool = False  # a worst-case bound, which Armijo usually beats by far

    @abstractmethod
    def __call__(self, step: Step) -> Array | float:
        """η_j."""

    def check(self, problem: Problem, field: Field) -> None:
        """Raise `InputError` if the rule does not apply."""

    @property
    def label(self) -> str:
        return type(self).__name__


def _top(S: Array) -> Array:
    return jnp.linalg.eigvalsh(S)[-1]


def _check_paper_bound(problem: Problem, field: Field) -> None:
    if not (isinstance(field, Gradient) or getattr(field, "gamma", None) == 0):
        raise InputError(
            f'This stepsize is for gradient descent, not the {field.label} field. Use "paper" or "armijo".',
            "stepsize",
        )
    if state_weight_floor(problem) == 0:
        raise InputError(
            f"The paper has no stepsize for the {field.label} field here: its bound divides by "
            'λ₁(Q − NR⁻¹Nᵀ), and that matrix is singular. Use the stepsize "armijo".',
            "stepsize",
        )


class Constant(StepsizeRule):
    """The same η at every step."""

    def __init__(self, eta: float) -> None:
        self.eta = number("stepsize", eta)

    def __call__(self, step: Step) -> float:
        return self.eta

    @property
    def label(self) -> str:
        return f"η = {self.eta:.3g}"


class GradientStep(StepsizeRule):
    """The paper's step for gradient descent: √(1/(3d) + 1/9) − 1/3, with d = max(b, c)."""

    label = "paper's step"
    conservative = True

    def __call__(self, step: Step) -> Array:
        loop, (s, q, _, _) = step.loop, step.constants
        f, h, BMY = loop.cost, _top(loop.H), loop.B_times(loop.gradient) / 2
        w = jnp.sqrt(_top(BMY.T @ BMY))
        v = 4 * w * _top(loop.Y) * f / q
        d = jnp.maximum(h * f / q + v / s, h * v)
        return 1 / (d * (jnp.sqrt(3 / d + 1) + 1))  # the same number, without the cancellation

    def check(self, problem: Problem, field: Field) -> None:
        _check_paper_bound(problem, field)


class NaturalStep(StepsizeRule):
    """The paper's step for natural descent with γ = 1: 1/(2λₙ(H))."""

    label = "paper's step"
    conservative = True

    def __call__(self, step: Step) -> Array:
        return 1 / (2 * _top(step.loop.H))


class LipschitzStep(StepsizeRule):
    """The paper's step for projected descent: 1/L, with L bounding ∇²f where f is at most its present value.

    L is taken once at K₀, or with `reestimate` anew at each iterate.
    """

    conservative = True

    def __init__(self, reestimate: bool = False) -> None:
        self.reestimate = bool(reestimate)

    def __call__(self, step: Step) -> Array:
        f, (s, q, B_norm, R_top) = step.loop.cost, step.constants
        xi = ((1 + B_norm**2) * f / s + R_top) / q
        L = (2 * R_top + 2 * B_norm**2 * f / s + 4 * 2**0.5 * xi * B_norm * f / s) * f / q
        return 1 / L if self.reestimate else jnp.where(step.previous > 0, step.previous, 1 / L)

    def check(self, problem: Problem, field: Field) -> None:
        _check_paper_bound(problem, field)

    @property
    def label(self) -> str:
        return "1/L, re-estimated" if self.reestimate else "1/L, fixed"


class Armijo(StepsizeRule):
    """Shrink η until the step stabilizes and gains the share `decrease` of what the slope promises.

    The first search starts at `initial`, and each later one a notch above the last η.
    """

    label = "Armijo"
    needs_Y = True

    def __init__(self, initial: float = 1.0, shrink: float = 0.5, decrease: float = 0.25) -> None:
        self.initial = number("initial", initial)
        self.shrink = number("shrink", shrink, below=1)
        self.decrease = number("decrease", decrease, below=1)

    def __call__(self, step: Step) -> Array:
        first = jnp.where(step.previous > 0, step.previous / self.shrink, self.initial)
        return backtrack(step.loop, step.direction, first, self.shrink, self.decrease)


def paper_rule(field: Field) -> StepsizeRule:
    match field:
        case ProjectedGradient():
            return LipschitzStep()
        case Gradient():
            return GradientStep()
        case NaturalGradient(gamma=1):
            return NaturalStep()
        case QuasiNewton():
            return Constant(0.5)
    raise InputError(
        f'The paper has no stepsize for the field "{field.label}". Use the stepsize "armijo", or a number.',
        "stepsize",
    )


def as_rule(stepsize: "str | float | StepsizeRule", problem: Problem, field: Field) -> StepsizeRule:
    if isinstance(stepsize, StepsizeRule):
        rule = stepsize
    elif not isinstance(stepsize, str):
        rule = Constant(stepsize)
    elif stepsize.lower() in ("paper", "armijo"):
        rule = paper_rule(field) if stepsize.lower() == "paper" else Armijo()
    else:
        raise InputError(
            f'stepsize is {stepsize!r}. Give "paper", "armijo", a positive number or a rule object.', "stepsize"
        )
    rule.check(problem, field)
    return rule
