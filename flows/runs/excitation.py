"""What a singular Σ does to a run. States that it never excites do not show in the cost, and make Y singular."""

import numpy as np

from flows.analysis.sizes import state_scales
from flows.closed_loop import ClosedLoop
from flows.design.limit import Limit
from flows.design.local.ending import CONSTANT, is_unexcited
from flows.fields import Field, Newton, QuasiNewton
from flows.fields.base import innermost, is_estimate
from flows.fields.derived import exact_field
from flows.fields.names import is_built_in
from flows.numerics.spectra import is_definite
from flows.plant import Plant
from flows.problem import Problem, excitation_floor, plant_of
from flows.types import Floats
from flows.validation.errors import InputError

UNEXCITED = 1e-12  # a direction with less than this share of the cost is lost in the rounding of the others

REMEDY = "Use the natural (γ = 1) or the quasi-Newton field with its own step, or add a small multiple of I to Sigma."
NOT_UNIQUE = (
    "The limit is not unique: Y is singular, so the cost does not depend on what the gain does in the directions "
    f"that Sigma never excites. The error leaves those out, and there the gain need not be K*. {REMEDY}"
)
MAYBE_NOT_UNIQUE = "Y is singular, since Sigma does not excite every state, so the limit may not be unique."
AT_THE_EDGE = "The run has met the stability boundary: Sigma is singular, so the cost need not rise there. " + REMEDY
NO_BARRIER = (
    "Sigma is singular, so Y can be nearly singular, and the cost need not rise at the edge of the stabilizing set. "
    f"{REMEDY}"
)


@np.errstate(all="ignore")
def excited_part(plant: Plant, K: Floats) -> Floats | None:
    """A projector P such that the cost depends on the state gain K only through KP. None if Y is invertible."""
    loop = ClosedLoop(plant, K, together=True)
    inner = loop.inner
    scales = state_scales(inner)
    shares, directions = np.linalg.eigh(inner.Y * np.outer(scales, scales))
    excited = directions[:, shares > UNEXCITED * shares[-1]]
    if excited.shape[1] == len(shares):
        return None
    projector = (excited / scales[:, None]) @ (excited.T * scales)
    return projector if loop.frame is None else loop.frame.inverse @ projector @ loop.frame.T


def _inverts_covariance(field: Field, is_structured: bool) -> bool:
    """Whether the field needs the inverse of Y, or with outputs of S."""
    field = innermost(field)
    if is_estimate(field):
        return _inverts_covariance(exact_field(field), is_structured=True)
    gamma = 1.0 if isinstance(field, QuasiNewton) else getattr(field, "gamma", 0.0)
    return isinstance(field, Newton) or (is_built_in(field) and gamma > (0 if is_structured else 1))


def check_excited(problem: Problem, field: Field, start: Floats, best: Limit | None) -> None:
    """Refuse a run for which Σ does not excite enough."""
    plant = plant_of(problem)
    if plant.structure is None:
        if best is not None:
            check_invertible(plant, field, {"K0": start, "the optimum": best.evaluation.K})
    elif is_unexcited(ClosedLoop(plant, start)):
        raise InputError(CONSTANT, "Sigma")
    elif _inverts_covariance(field, is_structured=True) and _has_an_idle_state(problem, field, start):
        raise InputError(
            f"The {field.label} field needs a controller that uses all its states, and one of K0's is never excited "
            "or never reaches an input. Change K0 a little, lower the order, or use the gradient field.",
            "K0",
        )
    elif is_singular_for(problem, field, start):
        raise InputError(
            f"Under a structure the {field.label} field needs an invertible covariance of what is fed back, and at "
            "K0 Sigma does not excite all of that. Change K0, use the gradient field, or add a little of I to Sigma.",
            "Sigma",
        )


def is_singular_for(problem: Problem, field: Field, K: Floats) -> bool:
    """Whether the field inverts a covariance that is singular at this static gain."""
    plant = plant_of(problem)
    if excitation_floor(problem) > 0 or not _inverts_covariance(field, plant.structure is not None):
        return False
    return excited_part(plant, K) is not None if plant.structure is None else _is_singular_on_outputs(plant, K)


def check_invertible(plant: Plant, field: Field, gains: dict[str, Floats]) -> None:
    """For a plant with no structure, at each of these named gains."""
    for where, K in gains.items() if _inverts_covariance(field, is_structured=False) else ():
        if excited_part(plant, K) is not None:
            raise InputError(
                f"The {field.label} field needs an invertible Y, and Y is singular at {where}: Sigma does not excite "
                "every state. Use the natural field with a gamma of at most 1, or add a small multiple of I to Sigma.",
                "Sigma",
            )


def _has_an_idle_state(problem: Problem, field: Field, K: Floats) -> bool:
    """Of the controller's own. The natural field does not invert H, and can wake one that is only unseen."""
    loop, n = ClosedLoop(plant_of(problem), K, together=True), problem.n
    needed = [loop.Y, loop.X] if isinstance(innermost(field), QuasiNewton | Newton) else [loop.Y]
    return len(loop.Y) > n and not all(is_definite(S[n:, n:]) for S in needed)


def _is_singular_on_outputs(plant: Plant, K: Floats) -> bool:
    structure, S = plant.any_structure, ClosedLoop(plant, K).inner.S
    return not is_definite(structure.padded(S) if structure.mask is None else structure.matrix(np.eye(len(K)), S))
