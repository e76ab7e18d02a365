"""The options of a flow, checked before anything compiles."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flows.equation.base import Equation
from flows.equation.choice import equation_of, has_own_state
from flows.fields import Field
from flows.fields.base import is_estimate
from flows.fields.derived import exact_field
from flows.fields.langevin import has_noise
from flows.problem import Problem, check_problem, gain_shape, plant_of, with_mask
from flows.runs.budgets import kept_samples, step_budget
from flows.runtime.backend import Backend
from flows.runtime.strategy import is_plain_python
from flows.solvers.methods import Method, as_solver
from flows.types import EPS, Floats
from flows.validation import arrays
from flows.validation.errors import InputError

MAX_FLOW_STEPS = 200_000  # unless `max_steps` says otherwise
LONGEST_TIME = 1e250  # times and rates up to this leave a solver room below overflow
SHORTEST_TIME = 1e-290  # no such rate moves a gain in less, and XLA takes numbers near underflow for zero
SAME_TIME = 8 * EPS  # times that differ relatively by less than this are one time, rounded in two ways

# With noise the error falls slowly with the step, and the defaults differ.
NOISY_RTOL, NOISY_SAMPLES = 1e-3, 501
NOISY_BUDGETS = 4  # the most steps, over those of an iteration


class _Default(float):
    """A number that the user has not given."""


DEFAULT_RTOL: float = _Default(1e-8)


@dataclass(frozen=True, eq=False)
class Settings:
    t_end: float  # inf for a run to convergence
    ts: Floats | None
    tol: float
    rtol: float
    atol: float | None
    solver: str | Method
    max_steps: int
    defaults: tuple[str, ...] = ()  # of rtol and max_steps, those that the user has not given

    @classmethod
    def checked(
        cls,
        t_end: float | None = None,
        ts: ArrayLike | None = None,
        tol: float = 1e-6,
        rtol: float = DEFAULT_RTOL,
        atol: float | None = None,
        solver: Any = "auto",
        max_steps: int | None = None,
    ) -> "Settings":
        return cls(
            *_times(t_end, ts),
            arrays.number("tol", tol, below=1),
            arrays.number("rtol", rtol, below=1),
            None if atol is None else arrays.number("atol", atol, zero=True),
            as_solver(solver),
            MAX_FLOW_STEPS if max_steps is None else arrays.count("max_steps", max_steps),
            ("rtol",) * isinstance(rtol, _Default) + ("max_steps",) * (max_steps is None),
        )

    def for_field(self, problem: Problem, field: Field) -> "Settings":
        """With the defaults for noise, if it has any. Such a flow is sampled at even times."""
        if not (has_noise(field) and self.timed):
            return self
        noisy: dict[str, Any] = {"rtol": NOISY_RTOL, "max_steps": NOISY_BUDGETS * step_budget(problem.n)}
        samples = min(NOISY_SAMPLES, kept_samples(math.prod(gain_shape(problem))))
        ts = np.linspace(0, self.t_end, samples if self.t_end else 1) if self.ts is None else self.ts
        return replace(self, ts=ts, **{name: noisy[name] for name in self.defaults})

    @property
    def timed(self) -> bool:
        return self.t_end < math.inf

    def needs_jax(self, field: Field) -> bool:
        """Plain Python is traced only for a solver of diffrax that the user has named."""
        if isinstance(self.solver, Method):
            return self.solver.backend is Backend.jax
        return has_noise(field) or (self.solver == "explicit" and not is_plain_python(field))

    @property
    def last_negligible_time(self) -> float:
        """Of those asked for, up to which the gain stays at its start."""
        times = np.array([self.t_end]) if self.ts is None else self.ts
        return float(times[times < SHORTEST_TIME].max(initial=0.0))

    def check_fits(self, problem: Problem, field: Field) -> None:
        check_problem(problem)
        check_has_flow(field)
        if has_noise(field) and self.solver not in ("auto", "explicit"):
            raise InputError(
                f"The solver {self.solver} is for ODEs, and Langevin's flow has noise. Leave out the solver.", "solver"
            )
        if not has_noise(field) and not has_own_state(field):  # whose size is known only from the start
            self.check_solver_fits(equation_of(field, plant_of(with_mask(problem, field.mask)).free))
        if self.ts is not None:
            arrays.check_count("The gains at all of ts", len(self.ts) * math.prod(gain_shape(problem)))

    def check_solver_fits(self, equation: Equation) -> None:
        if isinstance(method := self.solver, Method):
            method.check_fits(equation.free.size if method.backend is Backend.jax else int(equation.free.sum()))

    def as_json(self) -> dict[str, Any]:
        options = getattr(self.solver, "options", "")
        return (
            {name: value for name, value in vars(self).items() if name != "defaults"}
            | ({"solver_options": options} if options else {})
            | {
                "t_end": self.t_end if self.timed else None,
                "solver": str(self.solver),
                "ts": None if self.ts is None else self.ts.tolist(),
            }
        )


def _times(t_end: float | None, ts: ArrayLike | None) -> tuple[float, Floats | None]:
    end = math.inf if t_end is None else arrays.number("t_end", t_end, zero=True, below=LONGEST_TIME)
    if ts is None:
        return end, None
    times = arrays.sample_times(ts)
    if times[-1] > end * (1 + SAME_TIME):
        raise InputError(f"ts runs to {times[-1]:.16g}, past t_end = {end:.16g}. Leave out t_end.", "t_end")
    if t_end is not None and times[-1] < end * (1 - SAME_TIME):
        times = np.append(times, end)
    return float(times[-1]), times


def check_has_flow(field: Field) -> Field:
    if is_estimate(field):
        raise InputError(
            f"A field from rollouts is random, and has no flow. Integrate the exact field, {exact_field(field)!r}, "
            "or use iterate or compare.",
            "field",
        )
    return field


def check_has_right_hand_side(field: Field) -> Field:
    if has_noise(field):
        raise InputError(
            "Langevin's flow is no ODE. Take the vector_field of its drift, which is field.field.", "field"
        )
    return check_has_flow(field)
