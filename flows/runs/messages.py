"""A verdict in words, and the remarks that follow any message."""

from collections.abc import Iterator

import numpy as np

from flows.analysis.stability import discount_warning
from flows.design.controllers.balancing import hankel_shares, order_of
from flows.design.controllers.lqg import above_lqg_text
from flows.design.local.ending import Ending, cause_of
from flows.numerics.spectra import is_definite, norm
from flows.problem import full_state_gain
from flows.runs import excitation
from flows.runs.controller_goal import ControllerGoal
from flows.runs.goal import LocalGoal, Outcome, RestGoal, is_nominal
from flows.runs.verdict import Verdict
from flows.trajectory import Measures, Status, Trajectory, is_structured
from flows.types import Floats

LITTLE_USE = 1e-3  # a Hankel value, as a share of the cost
NOISE_AT_EDGE = (
    "the noise has carried the gain to the edge of stability, or to where the field is not finite. Lower the "
    "temperature, or use the gradient, which pushes back hardest there."
)
NEW_START = "K = 0 stabilizes so barely that the run got nowhere from there, so it has another start."


def conclusion(verdict: Verdict, K: Floats, label: str, when: str) -> tuple[Status, str]:
    """For a run of the field with this label, which ends at K."""
    goal, ending, is_local = verdict.goal, verdict.ending, isinstance(verdict.goal, LocalGoal)
    limit = "a stationary point" if is_local else "an optimal gain" if goal.Y_is_singular else "K*"
    match verdict.outcome, goal:
        case Outcome.converged, _:
            return Status.converged, f"Converged {when}: the gain is within {goal.tol:g} of {limit}."
        case Outcome.at_lower_order, ControllerGoal(reduced=reduced, cost_tol=tol) if reduced is not None:
            return Status.converged, (
                f"Converged {when}: the cost is within a relative {tol:g} of a minimum of order "
                f"{order_of(goal.problem, reduced.K)}. The other states have lost their use, so the gain has no "
                "one limit."
            )
        case Outcome.at_lqg_cost, ControllerGoal(cost_tol=tol):
            return Status.converged, (
                f"Converged {when}: the cost is within a relative {tol:g} of the least that any controller has."
            )
        case Outcome.unresolved, _:
            return Status.stalled, (
                f"Stalled {when}: rounding blurs {limit} by a relative {goal.resolution:.1e}, and the gain "
                f"is that near. Ask for a tol above that, not {goal.tol:g}."
            )
        case Outcome.carried_to_edge, _:
            return Status.stalled, (
                f'Stalled {when}. The field "{label}" has carried the gain to the edge of stability. With momentum or '
                "a modification, only the gradient is proven to stay stabilizing. Use that, a smaller mass or η, or a "
                "start nearer to the limit."
            )
    cause = cause_of(ending, goal.plant) if is_local else excitation.AT_THE_EDGE
    return Status.stalled, f"Stalled {when}. {idle_states(verdict, K) or cause}"


def of_own_field(verdict: Verdict, K: Floats, when: str, horizon: str | None) -> tuple[Status, str] | None:
    """The endings that only a user's field has. `horizon` is the argument that sets one, unless it has been given."""
    advice = "" if horizon is None else f" Give {horizon} to follow it for that long."
    match verdict.outcome:
        case Outcome.converged if isinstance(verdict.goal, RestGoal):
            return Status.converged, (
                f"Converged {when}: the run has come to rest, with the gain within {verdict.goal.tol:g} of its limit."
            )
        case Outcome.carried_to_edge:
            cause = "the field has carried the gain to the edge of stability. Check its sign, or try another start."
        case Outcome.circles:
            smaller = " A smaller stepsize may help." if horizon == "max_iterations" else ""
            cause = f"the run circles or hovers, and comes no nearer to rest.{smaller}{advice}"
        case Outcome.drifts:
            cause = f"the gain drifts away. It has grown to a norm of {norm(K):.3g}, and is still growing.{advice}"
        case Outcome.state_drifts:
            cause = f"the gain has settled, but the field's state drifts away, as a clock or a sum does.{advice}"
        case Outcome.reads_time:
            cause = f"the field has begun to read loop.t, so it has no known limit.{advice}"
        case _:
            return None
    return Status.stalled, f"Stalled {when}: {cause}"


def _from_optimum(run: Trajectory, K: Floats) -> str:
    """How far a rest point is from K*."""
    gain, best = full_state_gain(run.problem, K), run.optimum
    if best is None or gain is None:
        return "The field rests at a gain that is no stationary point of the cost."
    distance = norm(gain - best.K)
    share = f", or {100 * distance / norm(best.K):.3g}% of its norm" if best.K.any() else ""
    which = " K* is the optimum with no structure." if is_structured(run.problem, run.field) else ""
    return f"The field rests at a distance of {distance:.3g} from K*{share}.{which}"


def idle_states(verdict: Verdict, K: Floats) -> str | None:
    """If those of a controller hold the run up, and that explains more than the verdict does."""
    order = verdict.goal.problem.order
    is_at_saddle = verdict.outcome is Outcome.no_minimum and verdict.ending is Ending.saddle
    idle = np.count_nonzero(hankel_shares(verdict.goal.problem, K) < LITTLE_USE) if order else 0
    if not idle or is_at_saddle or verdict.ending is Ending.infinity:
        return None
    lower = f"order={order - idle}" if idle < order else "a lower order"
    return (
        f"The controller has next to no use for {idle} of its {order} states here. Descent is then slow, the gain may "
        "have no one limit, and the metrics are nearly singular, the quasi-Newton one most of all. Call optimum with "
        f"this gain as K0, or try another field or {lower}."
    )


def under_a_structure(run: Trajectory, last: Measures) -> str:
    price = "full state feedback has no optimum"
    if last.gap is not None:
        price = f"the cost is {last.gap:.6g} above the unstructured optimum"
    against_lqg = above_lqg_text(run.problem, last.cost)
    return f"The projected gradient has norm {last.gradient_norm:.2g}, and {price}. {against_lqg}".rstrip()


def remarks(verdict: Verdict, run: Trajectory) -> Iterator[str]:
    """What a singular Σ, a structure or a discount means for this result."""
    goal, ending, is_local = verdict.goal, verdict.ending, isinstance(verdict.goal, LocalGoal)
    fell_short = run.status in (Status.stalled, Status.step_limit)
    if not is_nominal(goal):
        if isinstance(goal, RestGoal) and not fell_short:
            yield _from_optimum(run, goal.limit.evaluation.K)
    elif fell_short and (idle := idle_states(verdict, run.gain)):
        if idle not in run.message:
            yield idle
    elif is_local and ending not in (Ending.minimum, Ending.rounding):
        if fell_short and (cause := cause_of(ending, goal.plant)) not in run.message:
            yield f"Downhill from here lies no minimum. {cause}"
    elif goal.Y_is_singular and not is_definite(run.problem.Sigma):
        yield excitation.MAYBE_NOT_UNIQUE if is_local else excitation.NOT_UNIQUE
    elif goal.Y_may_be_singular and fell_short and not is_local and ending is Ending.minimum:
        yield excitation.NO_BARRIER
    if warning := discount_warning(run.problem, run.gain):
        yield warning


def with_remark(run: Trajectory, remark: str) -> Trajectory:
    run.stats.setdefault("remarks", []).append(remark)
    run.message += f" {remark}"
    return run


def needs_a_horizon(has_noise: bool, arguments: str) -> str:
    cause = "Langevin's flow never comes to rest" if has_noise else "The field reads loop.t"
    return f"{cause}, so it has no known limit at which to stop. Give {arguments}."
