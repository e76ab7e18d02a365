"""The sentence that tells a student what has just happened."""

from typing import Literal, NamedTuple

from discretize.messages import OSCILLATING
from flows.fields.base import innermost
from flows.trajectory import Status, Trajectory
from flows.validation.text import counted


class Verdict(NamedTuple):
    sentence: str
    kind: Literal["success", "warn", "danger"]


def flow_name(flow: Trajectory) -> str:
    plain = innermost(flow.field)
    return f"{plain.label.partition(',')[0]} flow" + " with momentum" * (plain is not flow.field)


def _arrival(flow: Trajectory) -> str:
    return f"{'arrives by' if flow.status == Status.converged else 'is drawn only up to'} t = {flow.t[-1]:.3g}"


def of_flows(flows: list[Trajectory]) -> Verdict:
    sentence = " ".join(f"The {flow_name(flow)} {_arrival(flow)}." for flow in flows)
    return Verdict(sentence, "success" if all(flow.status == Status.converged for flow in flows) else "warn")


def beside_flow(steps: Trajectory, flow: Trajectory) -> Verdict:
    sentence, kind = _of_iteration(steps)
    return Verdict(f"{sentence} The flow from the same start {_arrival(flow)}.", kind)


def _of_iteration(steps: Trajectory) -> Verdict:
    count, rises, t = steps.stats["iterations"], steps.stats["cost_increases"], steps.t[-1]
    taken, rollouts = counted(count, "step"), steps.stats.get("rollouts")
    if steps.status == Status.unstable:
        cause = "the stepsize is too large" + " for so rough a gradient" * bool(rollouts)
        return Verdict(f"Step {count + 1} left the stabilizing set: {cause}.", "danger")
    if steps.status == Status.converged:
        detour = f", although {rises} of them raised the cost" if rises else ""
        return Verdict(f"The iteration converged in {taken}, at t = {t:.3g}{detour}.", "success")
    if rollouts and steps.status == Status.stalled:
        return Verdict(f"At step {count + 1} rollouts blew up: the gain is too near the edge.", "danger")
    if steps.status == Status.stalled:
        return Verdict(steps.message, "warn")
    if rollouts:
        left = f"They took {rollouts:,} rollouts, and left a relative error of {steps.stats['relative_error']:.2g}."
        return Verdict(f"Of {taken}, {rises} raised the cost. {left}", "warn")
    if rises > OSCILLATING * count:
        return Verdict(f"The iteration oscillates: {rises} of its {taken} raised the cost.", "warn")
    return Verdict(f"After {taken} the iteration has only got to t = {t:.3g}.", "warn")
