"""The sentences with which a flow ends. Those for convergence are in `runs.run`, since iterations share them."""

from flows.fields import Field, Newton, QuasiNewton
from flows.fields.base import innermost
from flows.runs.messages import NOISE_AT_EDGE
from flows.runs.run import Progress

IS_RANDOM = (
    "The field gives two values at one point, so it is random or has a memory, and has no flow. Use iterate, or "
    "Langevin for a flow with noise. "
    "A memory belongs in a StatefulField."
)


def by_time(now: Progress) -> str:
    """A solver sees that a flow has arrived only at the end of a step, which may be long."""
    return f"by flow time t = {now.t:.6g}"


def at_time(now: Progress) -> str:
    return f"at flow time t = {now.t:.6g}"


def _where(now: Progress) -> str:
    return f"{at_time(now)}, with a relative error of {now.error:.2g}"


def reached_end(now: Progress, t_end: float) -> str:
    if now.t < t_end:
        return f"Reached flow time t = {t_end:.6g}. The flow came to rest {_where(now)}."
    return f"Reached flow time t = {now.t:.6g}, with a relative error of {now.error:.2g}."


def step_limit(now: Progress) -> str:
    return f"Stopped after {now.steps:,} steps {_where(now)}. Raise max_steps to go on."


def _is_least_sensitive(field: Field) -> bool:
    return isinstance(innermost(field), QuasiNewton | Newton)


def lost_in_rounding(now: Progress, field: Field, cause: str | None) -> str:
    if cause is not None:
        return f"Stalled {_where(now)}. {cause}"
    other = "the quasi-Newton flow, which is the least sensitive"
    if _is_least_sensitive(field):
        other = "optimum(problem, K0=run.gain) to get the limit"
    return (
        f"Stalled {_where(now)}: rounding in the field hides what is left. Loosen tol and rtol, rescale "
        f"the states and inputs, or use {other}."
    )


def solver_stuck(now: Progress, solver: str) -> str:
    return (
        f'Stalled {_where(now)}: the steps of the {solver} solver get nowhere. Pass the solver "auto", or loosen rtol.'
    )


def too_stiff(now: Progress, field: Field, solver: str) -> str:
    other = ", or use the natural (γ = 1) or the quasi-Newton flow; the latter is the least stiff"
    return (
        f'Stalled {_where(now)}: the flow is too stiff for the {solver} solver. Pass the solver "auto"'
        f"{'' if _is_least_sensitive(field) else other}."
    )


def oscillates_too_long(now: Progress, steps: float) -> str:
    return (
        f"Gave up {_where(now)}: the mass makes the fastest mode oscillate, and following that would take about "
        f"{steps:.0e} more steps. Use a smaller mass, a less stiff field or the iteration, or raise max_steps that far."
    )


def oscillates(periods: float) -> str:
    return (
        f"The flow oscillates for long: its fastest mode swings about {periods:,.0f} times, and every solver must "
        "follow that. A smaller mass or a less stiff field rings less, and the iteration need not follow it."
    )


def circles_too_long(now: Progress, steps: float) -> str:
    return (
        f"Gave up {_where(now)}: the run circles, and following it to the end would take about {steps:.0e} more "
        "steps. Lower t_end, or raise max_steps that far."
    )


def no_step(now: Progress, is_finite_ahead: bool) -> str:
    if not is_finite_ahead:
        return (
            f"Stalled {_where(now)}: the field is not finite just ahead, although the gain stabilizes. Look for a "
            "root, a logarithm or a division in it, or for another plant that this gain is about to destabilize."
        )
    return (
        f"Stalled {_where(now)}: the solver's steps get nowhere, and the field is not at rest. It may jump here, as "
        "a sign does: smooth it, or use iterate. If it is smooth, rounding hides what is left: loosen tol and rtol."
    )


def too_many_noisy_steps(now: Progress, steps: float) -> str:
    return (
        f"Gave up {_where(now)}: with noise every step must resolve the fastest mode, and the end is about {steps:.0e} "
        "steps away. Lower t_end, use a less stiff field such as the natural one, or raise max_steps that far."
    )


def stopped_by_noise(now: Progress) -> str:
    return f"Stalled {_where(now)}: {NOISE_AT_EDGE}"
