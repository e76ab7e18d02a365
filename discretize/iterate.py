"""Run a field as an iteration. `iteration` does the stepping."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from discretize.iteration import Iteration
from discretize.model_free import ModelFree
from discretize.rollout_iteration import RolloutIteration
from discretize.rule_choice import NO_PAPER_STEP, as_rule
from discretize.schemes.base import Scheme
from discretize.schemes.choice import as_scheme
from discretize.schemes.forward import Euler
from discretize.stepsizes import Armijo, RuleLike, StepsizeRule
from flows.fields import Field
from flows.fields.base import innermost
from flows.fields.names import FieldLike, as_field
from flows.problem import Problem, check_problem
from flows.rates import with_default_mass
from flows.runs.run import Reporter, Shared
from flows.runtime.backend import Backend
from flows.trajectory import Trajectory
from flows.validation import arrays


def iterate(
    problem: Problem,
    field: FieldLike,
    K0: ArrayLike | None = None,
    *,
    stepsize: RuleLike = "paper",
    tol: float = 1e-6,
    max_iterations: int | None = None,
    progress: Reporter | None = None,
    scheme: str | Callable[..., ArrayLike] = "euler",
) -> Trajectory:
    """Iterate K_{j+1} = K_j + η_j·field(K_j). A step out of the stabilizing set ends it as `unstable`.

    Args:
        problem: the plant and its weights.
        field: the direction, such as `Gradient()`, or a name: "gradient", "natural", "quasi-newton" or "newton".
            A function of the `ClosedLoop` is a field too.
        K0: the start. None is zero if that stabilizes, otherwise `stabilize(problem)`.
        stepsize: how η_j is chosen: "paper", "armijo", a number, a rule object or a function of the `Step`. Where
            the paper has no step, "paper" is Armijo's rule. Where its step is not proven safe, that is shortened.
        tol: stop when the gain is this near its limit, relatively.
        max_iterations: by default about a minute's worth: a million at n = 4, and 10,000 at n = 100. A paper's step
            that plainly cannot arrive by then gives up early, unless this is given.
        progress: called with a `Progress` a few times a second. By default a terminal or a notebook shows a bar.
        scheme: "euler" takes the step above. "heun" averages the field there and at K_j, and "implicit" takes
            the field at K_{j+1}. A function `scheme(v, t, K, eta)` returns the next K, where v is the `vector_field`.

    Example:
        >>> steps = lf.iterate(lf.Problem(A=1, B=1), lf.QuasiNewton(), K0=1)
        >>> print(steps.status, steps.K.ravel().round(4))
        converged [1.     0.6667 0.619  0.618 ]
    """
    check_problem(problem)
    field = with_default_mass(problem, as_field(field, problem))
    settings = IterationSettings.checked(problem, field, stepsize, tol, max_iterations, scheme)
    return settings.begin(problem, field, K0).finish(progress)


class IterationSettings(NamedTuple):
    rule: StepsizeRule
    tol: float
    max_iterations: int | None
    scheme: Scheme
    remarks: tuple[str, ...]

    @classmethod
    def checked(
        cls, problem: Problem, field: Field, stepsize: RuleLike, tol: float, max_iterations: int | None, scheme: Any
    ) -> IterationSettings:
        limit = None if max_iterations is None else arrays.count("max_iterations", max_iterations, 0)
        tol, method = arrays.number("tol", tol, below=1), as_scheme(scheme, field)
        rule = as_rule(stepsize, problem, field, isinstance(method, Euler))
        is_substitute = str(stepsize).lower() == "paper" and isinstance(rule, Armijo)
        return cls(rule, tol, limit, method, (NO_PAPER_STEP,) * is_substitute)

    def begin(
        self, problem: Problem, field: Field, K0: Any, is_compiled: bool = False, shared: Shared | None = None
    ) -> Iteration:
        """`is_compiled` asks for that from the start, which pays if many runs share the program."""
        if isinstance(innermost(field), ModelFree):
            steps: Iteration = RolloutIteration(
                problem, field, K0, self.rule, self.tol, self.max_iterations, shared=shared
            )
        else:
            steps = Iteration(problem, field, K0, self.rule, self.tol, self.max_iterations, self.scheme, shared)
        steps.remarks = self.remarks
        steps.backend = Backend.jax if is_compiled and steps.can_compile else steps.backend
        return steps
