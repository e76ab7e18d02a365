"""Stepsize rules: the paper's for each field, a constant, and Armijo backtracking. `flows.fields` cites the paper."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.design.linesearch import SUFFICIENT_DECREASE, Trial, backtrack, backtracking
from flows.fields import Field, Gradient
from flows.lazy import remembered
from flows.numerics.linalg import largest_eigenvalue
from flows.numerics.spectra import extreme_eigenvalues
from flows.problem import Problem, excitation_floor, has_controller, plant_of, state_weight_floor
from flows.runtime.backend import Backend, choose, in_float64, namespace
from flows.runtime.strategy import Strategy
from flows.types import Array
from flows.validation.arrays import number
from flows.validation.errors import InputError
from flows.validation.functions import check_takes, name_of, returned_array


class Constants(NamedTuple):
    """The numbers of a problem that the paper's bounds are made of."""

    s: Any  # λ₁(Σ)
    q: Any  # λ₁(Q − NR⁻¹Nᵀ)
    B_norm: Any  # ‖B‖₂
    R_top: Any  # λₙ(R)

    @classmethod
    def of(cls, problem: Problem) -> Constants:
        B_norm = float(np.linalg.norm(plant_of(problem).input_matrix, 2))
        return cls(excitation_floor(problem), state_weight_floor(problem), B_norm, extreme_eigenvalues(problem.R)[1])


@remembered
def iteration_of(loop: ClosedLoop) -> Any:
    """The iteration fills in the index of its iterate. `Step` cannot hold it, since programs unpack that into four."""
    return None


class Step(NamedTuple):
    """What a stepsize rule may look at.

    Attributes:
        loop: the `ClosedLoop` at K_j. Its `t` is the sum of the stepsizes so far.
        direction: the field there. For a `StatefulField` of your own it is the state's slope, as one vector.
        previous: η_{j−1}, or 0 at the start.
        constants: the numbers of the problem that the paper's bounds are made of.

    Example:
        >>> class Normalized(lf.StepsizeRule):
        ...     def __call__(self, step: lf.Step):
        ...         return 0.1 / abs(step.direction).max()
        >>> lf.iterate(lf.Problem(A=1, B=1), lf.Gradient(), K0=1, stepsize=Normalized(), max_iterations=2).K.ravel()
        array([1. , 0.9, 0.8])
    """

    loop: ClosedLoop
    direction: Array
    previous: Array
    constants: Constants

    @property
    def iteration(self) -> Any:
        """j, which starts at 0."""
        return iteration_of(self.loop)


class Move(NamedTuple):
    """A step that leads to the state Z + η·direction, with the work that it took beyond the field at its start."""

    eta: Any
    direction: Array
    evaluations: Any
    jacobians: Any


# From η to a scheme's move, and whether that meets Armijo's condition with this `decrease`, which may be None.
Attempt = Callable[[Any, Any], tuple[Move, Any]]


class StepsizeRule(Strategy, ABC):
    """Chooses η_j in K_{j+1} = K_j + η_j·field(K_j). A subclass defines `__call__` with JAX operations.

    A plain function of the `Step` will do too. That runs on NumPy.

    Example:
        >>> class InverseTrace(lf.StepsizeRule):
        ...     def __call__(self, step):
        ...         return 0.5 / step.loop.H.trace()
        >>> print(lf.iterate(lf.examples.scalar(), lf.NaturalGradient(), stepsize=InverseTrace()).status)
        converged
    """

    needs_Y: bool = False  # True has Y solved alongside X, whatever the field needs
    conservative: bool = False  # a worst-case bound, which Armijo usually beats by far

    @abstractmethod
    def __call__(self, step: Step) -> Array | float:
        """η_j."""

    def choose_move(self, step: Step, attempt: Attempt) -> Move:
        """For a scheme whose direction depends on η."""
        return attempt(namespace(step.direction).float64(self(step)), None)[0]

    def check(self, problem: Problem, field: Field) -> None:
        """Raise `InputError` if the rule does not apply."""

    @property
    def label(self) -> str:
        return type(self).__name__


def why_no_gradient_bound(problem: Problem) -> str | None:
    """None where the paper's bounds for gradient descent hold."""
    dynamics = plant_of(problem).dynamics
    if not (dynamics.clock.has_steps and dynamics.has_modes):
        return f"its bound does not carry over to a {dynamics.words.name} plant"
    if problem.C is not None or has_controller(problem):
        return "its bound does not carry over to output feedback"
    if state_weight_floor(problem) == 0:
        return "its bound divides by λ₁(Q − NR⁻¹Nᵀ), and that matrix is singular"
    if excitation_floor(problem) == 0:
        return "its bound divides by λ₁(Σ), and Sigma is singular"
    return None


RuleLike = str | float | StepsizeRule | Callable[[Step], Any]


class _GradientBoundRule(StepsizeRule):
    conservative = True

    def check(self, problem: Problem, field: Field) -> None:
        if not (isinstance(field, Gradient) or getattr(field, "gamma", None) == 0):
            raise InputError(
                f'This stepsize is for gradient descent, not the {field.label} field. Use "paper" or "armijo".',
                "stepsize",
            )
        if cause := why_no_gradient_bound(problem):
            raise InputError(
                f'The paper has no stepsize for the {field.label} field here: {cause}. Use the stepsize "armijo".',
                "stepsize",
            )


class FunctionRule(StepsizeRule):
    """A user's function of the `Step`."""

    gets_numpy = True

    def __init__(self, function: Callable[[Step], Any]) -> None:
        check_takes("stepsize", function, ("step",))
        self.function = function

    def __call__(self, step: Step) -> Array:
        with in_float64():
            eta = self.function(step._replace(direction=step.direction.copy()))
        return returned_array("stepsize", eta, (), "a positive number")

    @property
    def label(self) -> str:
        return name_of(self.function, "own stepsize")

    def __repr__(self) -> str:
        return f"FunctionRule({self.label})"


class Constant(StepsizeRule, backend=Backend.numpy):
    """The same η at every step. A number given as `stepsize` means this rule.

    Args:
        eta: η.

    Example:
        >>> lf.iterate(lf.examples.scalar(), lf.Gradient(), stepsize=lf.Constant(0.01)).t[:3]
        array([0.  , 0.01, 0.02])
    """

    def __init__(self, eta: float) -> None:
        self.eta = number("stepsize", eta)

    def __call__(self, step: Step) -> float:
        return self.eta

    @property
    def label(self) -> str:
        return f"η = {self.eta:.3g}"


class GradientStep(_GradientBoundRule, backend=Backend.numpy):
    """The step of the paper's Theorem 4.6, for gradient descent: η = √(1/(3d) + 1/9) − 1/3, with d = max(b, c).

    There b = λₙ(H)f/q + v/s, c = λₙ(H)v and v = 4‖BMY‖₂λₙ(Y)f/q, with s = λ₁(Σ) and q = λ₁(Q − NR⁻¹Nᵀ).
    These are b and c as Lemma 4.5 states them. Its proof has another c.

    Example:
        >>> lf.iterate(lf.Problem(A=1, B=1), lf.Gradient(), K0=1, stepsize=lf.GradientStep()).stepsize[:1].round(4)
        array([0.0202])
    """

    label = "paper's step"

    def __call__(self, step: Step) -> Array:
        loop, s, q, xp = step.loop, step.constants.s, step.constants.q, namespace(step.direction)
        f, h, BMY = loop.cost, largest_eigenvalue(loop.H), loop.B_times(loop.gradient) / 2
        w = xp.sqrt(largest_eigenvalue(BMY.T @ BMY))
        v = 4 * w * largest_eigenvalue(loop.Y) * f / q
        d = xp.maximum(h * f / q + v / s, h * v)
        return 1 / (d * (xp.sqrt(3 / d + 1) + 1))  # the same number, without the cancellation


class NaturalStep(StepsizeRule, backend=Backend.numpy):
    """The step of the paper's Theorem 5.10, for natural descent with γ = 1: η = 1/(2λₙ(H)). In continuous time H is R.

    Example:
        >>> steps = lf.iterate(lf.Problem(A=1, B=1), lf.NaturalGradient(), K0=1, stepsize=lf.NaturalStep())
        >>> steps.stepsize[:1].round(4)
        array([0.1667])
    """

    label = "paper's step"
    conservative = True

    def __call__(self, step: Step) -> Array:
        return 1 / (2 * largest_eigenvalue(step.loop.H))


class LipschitzStep(_GradientBoundRule, backend=Backend.numpy):
    """η = 1/L for projected descent, where L bounds ∇²f among the gains that cost no more than the present one.

    It corrects the L of the paper's Lemma 7.9, which can be too small: Proposition 7.8 has a stray "− 1", and the
    bound on Tr(Y^½) in Proposition 7.7 is replaced by ‖FY‖_F ≤ Tr Y.

    Args:
        reestimate: take L anew at each iterate, as in Remark 7.10, and not only once at K₀.

    Example:
        >>> rule = lf.LipschitzStep(reestimate=True)
        >>> steps = lf.iterate(lf.examples.scalar(), lf.Gradient(), stepsize=rule, max_iterations=10)
        >>> print(steps.stepsize[-1] > steps.stepsize[0])
        True
    """

    def __init__(self, reestimate: bool = False) -> None:
        self.reestimate = bool(reestimate)

    def __call__(self, step: Step) -> Array:
        f, (s, q, B_norm, R_top) = step.loop.cost, step.constants
        xi = ((1 + B_norm**2) * f / s + R_top) / q
        L = (2 * R_top + 2 * B_norm**2 * f / s + 4 * 2**0.5 * xi * B_norm * f / s) * f / q
        return 1 / L if self.reestimate else choose(step.previous > 0, step.previous, 1 / L)

    @property
    def label(self) -> str:
        return "1/L, re-estimated" if self.reestimate else "1/L, fixed"


class Armijo(StepsizeRule, backend=Backend.numpy):
    """Shrink η until K + ηV stabilizes and f(K + ηV) ≤ f(K) + decrease·η·Tr(Vᵀ∇f), where V is the field.

    This is the rule of Armijo (1966), and is not in the paper.
    Under another scheme it judges that scheme's step, and with momentum the energy.
    A field's own `objective` takes the place of f.

    Args:
        initial: the η that the first search tries first. Each later one starts a notch above the last η.
        shrink: the factor from one try to the next.
        decrease: the share of the first-order decrease that a step must achieve.

    Example:
        >>> print(lf.iterate(lf.examples.double_integrator(), lf.Gradient(), stepsize=lf.Armijo(shrink=0.8)).status)
        converged
    """

    label = "Armijo"
    needs_Y = True

    def __init__(self, initial: float = 1.0, shrink: float = 0.5, decrease: float = 0.25) -> None:
        self.initial = number("initial", initial)
        self.shrink = number("shrink", shrink, below=1)
        self.decrease = number("decrease", decrease, below=1)

    def __call__(self, step: Step) -> Array:
        return backtrack(step.loop, step.direction, self._first(step), self.shrink, self.decrease)

    def _first(self, step: Step) -> Array:
        return choose(step.previous > 0, step.previous / self.shrink, self.initial)

    def choose_move(self, step: Step, attempt: Attempt) -> Move:
        def shorter(eta: Any, last: Trial) -> Trial:
            move, accepted = attempt(eta, self.decrease)
            evaluations, jacobians = move.evaluations + last.result.evaluations, move.jacobians + last.result.jacobians
            return Trial(eta, accepted, move._replace(evaluations=evaluations, jacobians=jacobians))

        xp = namespace(step.direction)
        move, accepted = attempt(xp.float64(self._first(step)), self.decrease)
        last = backtracking(shorter, Trial(move.eta, accepted, move), self.shrink, xp.isfinite(step.direction).all())
        return last.result._replace(eta=last.eta)


class Safeguarded(StepsizeRule, backend=Backend.numpy):
    """Another rule's step, halved for as long as it would not lower the cost."""

    needs_Y = True

    def __init__(self, rule: StepsizeRule) -> None:
        self.rule, self.conservative = rule, rule.conservative

    def __call__(self, step: Step) -> Array:
        return backtrack(step.loop, step.direction, self.rule(step), shrink=0.5, decrease=SUFFICIENT_DECREASE)

    @property
    def label(self) -> str:
        return f"{self.rule.label} or less"

    def __repr__(self) -> str:
        return f"Safeguarded({self.rule!r})"
