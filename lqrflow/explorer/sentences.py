"""The sentence that tells a student what has just happened."""

import re
from typing import Literal, NamedTuple

import numpy as np

from discretize.messages import OSCILLATING
from flows.fields.base import innermost
from flows.fields.langevin import has_noise
from flows.trajectory import Status, Trajectory
from flows.validation.text import counted

SUDDEN = 2  # steps: an iteration that is unstable by then has had no time to zigzag
OVERSHOOT = 1e-2  # relative distance from the limit: ten times that of an arrival
# The library's sentences that give advice name its arguments, which the page does not have.
_ADVICE = re.compile(r"(Use|Pass|Give|Loosen|Raise|Lower|Ask|Call|Try|Go on|To leave|Rescale|Change|Check|Leave)\b")
_REMARK = re.compile(
    r"The projected gradient has|The paper has no|The iterates before|With momentum or|Rounding in the"
)


class Verdict(NamedTuple):
    sentence: str
    kind: Literal["success", "warn", "danger"]


def cause_in(message: str) -> str:
    """A message of the library, without its advice."""
    parts = re.split(r"(?<=\.) (?=[A-Z])", message)
    return " ".join([parts[0], *(part for part in parts[1:] if not (_ADVICE.match(part) or _REMARK.match(part)))])


def flow_name(flow: Trajectory) -> str:
    plain = innermost(flow.field)
    return f"{plain.label.partition(',')[0]} flow" + " with momentum" * (plain is not flow.field)


def _meets_the_edge(flow: Trajectory) -> bool:
    return flow.status == Status.stalled and "carried the gain to the edge" in flow.message


def _overshoots(flow: Trajectory, arrival: float) -> bool:
    later = np.linalg.norm(flow.K[flow.t > arrival] - flow.gain, axis=(1, 2))
    return bool((later > OVERSHOOT * np.linalg.norm(flow.gain)).any())


def _fate(flow: Trajectory, arrival: float | None) -> str:
    t = f"t = {flow.t[-1]:.3g}"
    if flow.status == Status.converged and arrival is None:
        return f"arrives by {t}."
    if flow.status == Status.converged and arrival is not None and _overshoots(flow, arrival):
        return f"overshoots the minimum at t = {arrival:.3g}, and swings until {t}."
    if flow.status == Status.converged:
        return f"arrives at t = {arrival:.3g}."
    if _meets_the_edge(flow):
        return f"ends at {t}: its mass has carried it to the edge of stability. Lower the mass."
    if flow.status == Status.stalled:
        return f"stalls at {t}. {_why_stalled(flow)}"
    return f"is drawn only up to {t}."


def _why_stalled(run: Trajectory) -> str:
    """What follows the time and the place in its message."""
    cause = re.sub(r"^Stalled .*?[:.] ", "", cause_in(run.message))
    return cause[0].upper() + cause[1:]


def of_flows(
    flows: list[Trajectory], arrivals: list[float | None], coinciding: list[tuple[Trajectory, Trajectory]]
) -> Verdict:
    parts = [f"The {flow_name(flow)} {_fate(flow, arrival)}" for flow, arrival in zip(flows, arrivals, strict=True)]
    names = [[innermost(flow.field).label.partition(",")[0] for flow in pair] for pair in coinciding]
    if len(names) > 1:
        parts.append("All three paths coincide, and differ only in speed.")
    elif names:
        parts.append(f"The {' and '.join(names[0])} paths coincide.")
    return Verdict(" ".join(parts), "success" if all(flow.status == Status.converged for flow in flows) else "warn")


def beside_flow(steps: Trajectory, flow: Trajectory, arrival: float | None) -> Verdict:
    sentence, kind = _of_iteration(steps, flow)
    which = "without noise" if has_noise(steps.field) else "itself" if _meets_the_edge(flow) else "from the same start"
    return Verdict(f"{sentence} The flow {which} {_fate(flow, arrival)}", kind)


def _of_unstable(steps: Trajectory, flow: Trajectory) -> str:
    step = steps.stats["iterations"] + 1
    is_trial = steps.settings["scheme"] == "heun" and "unstable_gain" not in steps.stats
    left = f"{'The trial point of step' if is_trial else 'Step'} {step} left the stabilizing set"
    if _meets_the_edge(flow):
        return f"{left}."
    if has_noise(steps.field) or "rollouts" in steps.stats:
        cause = "much noise" if has_noise(steps.field) else "rough a gradient"
        return f"{left}: the stepsize is too large for so {cause}."
    may_zigzag = step <= SUDDEN and steps.settings["scheme"] == "euler" and steps.state is None
    return f"{left}: the stepsize is too large." + " Start nearer to the minimum to see a zigzag first." * may_zigzag


def _of_iteration(steps: Trajectory, flow: Trajectory) -> Verdict:
    count, rises, t = steps.stats["iterations"], steps.stats["cost_increases"], steps.t[-1]
    taken, rollouts = counted(count, "step"), steps.stats.get("rollouts")
    if steps.status == Status.unstable:
        return Verdict(_of_unstable(steps, flow), "danger")
    if steps.status == Status.converged:
        detour = f", although {rises} of them raised the cost" if rises else ""
        return Verdict(f"The iteration converged in {taken}, at t = {t:.3g}{detour}.", "success")
    if rollouts and steps.status == Status.stalled:
        return Verdict(f"At step {count + 1} rollouts blew up: the gain is too near the edge.", "danger")
    if steps.status == Status.stalled and steps.message.startswith("Stalled"):
        return Verdict(f"The iteration stalls after {taken}. {_why_stalled(steps)}", "warn")
    if steps.status == Status.stalled:
        return Verdict(cause_in(steps.message), "warn")
    if has_noise(steps.field):
        return Verdict(f"With noise the iterates never settle: {rises} of {taken} raised the cost.", "success")
    if rollouts:
        left = f"They took {rollouts:,} rollouts, and left a relative error of {steps.stats['relative_error']:.2g}."
        return Verdict(f"Of {taken}, {rises} raised the cost. {left}", "warn")
    if rises > OSCILLATING * count:
        return Verdict(f"The iteration oscillates: {rises} of its {taken} raised the cost.", "warn")
    return Verdict(f"After {taken} the iteration has only got to t = {t:.3g}.", "warn")
