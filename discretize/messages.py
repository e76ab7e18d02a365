"""The sentences with which an iteration ends, each with its remedy."""

from discretize.euler import Iterate
from discretize.schemes.base import Scheme
from discretize.stepsizes import Armijo, Safeguarded, StepsizeRule
from flows.fields import Field, Newton, QuasiNewton
from flows.fields.base import innermost
from flows.runs.run import Progress
from flows.types import Floats
from flows.validation.text import counted

OSCILLATING = 0.1  # the share of steps that raise the cost, from which the stepsize is called too large
SMALLER_STEP = 'Use a smaller stepsize, or "armijo".'


def after(j: int) -> str:
    return f"after {counted(j, 'iteration')}"


def where(now: Progress) -> str:
    return f"{after(now.steps)}, at flow time t = {now.t:.3g} and a relative error of {now.error:.3g}"


def unstable(last: Iterate, instability: str, remedy: str) -> str:
    return (
        f"Step {last.j + 1} left the stabilizing set: η = {last.eta:.3g} gave the closed loop {instability}. "
        f"The iterates before it are kept. {remedy}"
    )


def lost_to_rounding(last: Iterate, K: Floats) -> str:
    return (
        f"Step {last.j + 1} is lost to rounding: η = {last.eta:.3g} gave a gain of size {abs(K).max():.0e}, and "
        "float64 cannot resolve its slow poles. The iterates before it are kept. Use a start with a wider margin of "
        'stability, or the stepsize "armijo".'
    )


def unsolved(last: Iterate, scheme: Scheme) -> str:
    return (
        f"Step {last.j + 1} of {scheme.label} could not be taken with η = {last.eta:.3g}: {scheme.failure}. "
        f"The iterates before it are kept. {SMALLER_STEP}"
    )


def stalled(now: Progress, cause: str, advice: str) -> str:
    return f"Stalled {where(now)}: {cause}. {advice}"


def too_small(last: Iterate, limit: int) -> str:
    return (
        f"The paper's step is too small here (η = {last.eta:.2g}) to arrive within {limit:,} iterations. "
        'Use the stepsize "armijo", or give max_iterations to go on regardless.'
    )


def is_oscillating(last: Iterate) -> bool:
    return bool(last.rises > OSCILLATING * last.j)


def advice(last: Iterate, field: Field, rule: StepsizeRule, is_slow: bool, remedy: str) -> str:
    eta = f"η = {last.eta:.2g}"
    if is_oscillating(last):
        return f'The cost rose in {last.rises:,} steps: {eta} is too large. Lower it, or use the stepsize "armijo".'
    if rule.conservative and is_slow:
        return f'The paper\'s step is too small here ({eta}). Use the stepsize "armijo".'
    other = 'the stepsize "armijo"'
    if isinstance(rule, Armijo | Safeguarded):
        is_second_order = isinstance(innermost(field), QuasiNewton | Newton)
        other = "optimum(problem, K0=run.gain)" if is_second_order else "the quasi-Newton field"
    return f"The last step was {eta}. {remedy} {other}."


def does_not_descend(now: Progress, has_objective: bool) -> str:
    what, other = (
        ("its objective", "")
        if has_objective
        else ("the cost", ", or write a subclass of Field with the objective that it descends")
    )
    cause = f"the field does not descend {what} here, so Armijo's rule finds no step"
    return stalled(now, cause, f"Give the stepsize as a number or a function{other}.")


def no_first_stepsize() -> str:
    return (
        "The stepsize is NaN at the start. Look for a division by zero in it: step.previous, "
        "step.iteration and step.loop.t all start at 0."
    )


def cannot_solve_for(scheme: Scheme) -> str:
    return (
        f"The field gives two values at one point, so the equation of {scheme.label} has no solution. "
        'Use the scheme "euler".'
    )
