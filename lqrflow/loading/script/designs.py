"""What a call of lqr, dlqr, lqi, lqry, lqrd, care or dare asks for, as the matrices of a plain LQR problem."""

from typing import NamedTuple

import numpy as np

from flows.types import Floats
from lqrflow.loading.script.library.models import explicit, exponential
from lqrflow.loading.script.library.values import (
    EMPTY,
    Model,
    NotKnown,
    Unknown,
    Value,
    first_unknown,
    number,
    numbers,
    scalar,
)
from lqrflow.loading.script.syntax.tree import Place

DESIGNS = ("lqr", "dlqr", "lqi", "lqry", "lqrd")
# These also serve for filters, so they count only where none of those does.
RICCATI = ("care", "dare", "icare", "idare")
ROLES = ("A", "B", "Q", "R", "N", "E")


class Argument(NamedTuple):
    text: str  # as the script writes it
    value: Value


class Design(NamedTuple):
    function: str
    place: Place
    line: int  # in the script that the user gave
    arguments: list[Argument]
    variables: dict[str, Value]  # at that moment
    doubt: Unknown | None  # why the call may not be reached


class Request(NamedTuple):
    roles: dict[str, Argument]
    dt: Value  # 0, the period, or −1
    model: Argument | None = None  # the object that is the plant


def request_of(design: Design) -> Request:
    try:
        return _request(design.function, design.arguments)
    except (NotKnown, ValueError, TypeError, OverflowError) as error:
        reason = str(error) if isinstance(error, NotKnown) else f"those arguments do not fit {design.function}"
        return _unknown(design.function, Unknown(design.place, reason))


def _unknown(function: str, cause: Unknown) -> Request:
    return Request({role: Argument(f"{role} of {function}", cause) for role in "ABQR"}, cause)


def _request(function: str, arguments: list[Argument]) -> Request:
    if function in RICCATI:
        return _of_riccati(function, arguments)
    first, *rest = arguments
    if not rest and isinstance(first.value, Unknown):
        return _unknown(function, first.value)
    if isinstance(first.value, Unknown) and _follow_an_object(rest):  # its weights may still be of use
        first = first._replace(value=Model(E=EMPTY, **dict.fromkeys(("A", "B", "C", "D", "Ts"), first.value)))
    if isinstance(model := first.value, Model):
        weights = dict(zip("QRN"[: max(len(rest), 2)], rest, strict=True))
        plant = {role: Argument(f"{first.text}.{role}", getattr(model, role)) for role in "ABE"}
        request = Request(plant | weights, model.Ts, first)
        if function == "dlqr" and not isinstance(model.Ts, Unknown) and not number(model.Ts):
            raise NotKnown("dlqr is given a continuous model")
    elif function == "lqrd":
        *arguments, period = arguments
        request = Request(dict(zip(ROLES[: max(len(arguments), 4)], arguments, strict=True)), period.value)
    else:
        roles = dict(zip(ROLES[: max(len(arguments), 4)], arguments, strict=True))
        request = Request(roles, scalar(-1 if function == "dlqr" else 0))
    if any(isinstance(value := request.roles[role].value, np.ndarray) and not value.size for role in "ABQR"):
        raise NotKnown(f"{function} is given an empty matrix")
    return request if function in ("lqr", "dlqr") else _derived(function, request)


def _of_riccati(function: str, arguments: list[Argument]) -> Request:
    """The arguments are A, B, Q, R, S and E, and for icare a quadratic term G. An empty one is left out."""
    options = [argument.value for argument in arguments if isinstance(argument.value, str)]
    matrices = [argument for argument in arguments if not isinstance(argument.value, str)]
    pairs = zip((*ROLES, "G")[: len(matrices)], matrices, strict=True)
    roles = {role: argument for role, argument in pairs if np.size(argument.value)}
    quadratic_term = roles.pop("G").value if "G" in roles else EMPTY
    is_lqr = isinstance(quadratic_term, np.ndarray) and not quadratic_term.any()
    if not is_lqr or set(options) - {"noscaling", "nobalance", "report"} or not set("ABQ") <= set(roles):
        raise NotKnown(f"that form of {function} is no LQR problem")
    roles.setdefault("R", Argument(f"R of {function}", scalar(1)))
    return Request(roles, scalar(-1 if function.endswith("dare") else 0))


def _follow_an_object(rest: list[Argument]) -> bool:
    """Whether these are Q, R and N, and not B, Q and R."""
    shapes = [np.shape(argument.value) for argument in rest]
    return len(rest) == 2 or (len(rest) == 3 and all(shapes) and shapes[2][0] != shapes[2][1])


def _derived(function: str, request: Request) -> Request:
    values = {role: argument.value for role, argument in request.roles.items()}
    if (request.model is None) != (function == "lqrd"):
        raise NotKnown(f"{function} is not read in that form")
    model = request.model and explicit(request.model.value)
    if unknown := first_unknown([*values.values(), request.dt, *([model.C, model.D] if model else [])]):
        return _unknown(function, unknown)
    A, B, Q, R = (numbers(values[role]) for role in "ABQR")
    N, period = numbers(values.get("N", EMPTY)), number(request.dt)
    if model is None:
        new = _sampled_cost(A, B, _joint_weight(Q, R, N, *B.shape), period)
    elif function == "lqi":
        new = _with_integrators(A, B, numbers(model.C), numbers(model.D), period)
    else:
        outputs = np.block([[numbers(model.C), numbers(model.D)], [0 * B.T, np.eye(B.shape[1])]])
        new = _split(outputs.T @ _joint_weight(Q, R, N, len(model.C), B.shape[1]) @ outputs, len(A))
    roles = request.roles | {role: Argument(f"{role} of {function}", value) for role, value in new.items()}
    return Request(roles, request.dt, request.model if function == "lqry" else None)


def _joint_weight(Q: Floats, R: Floats, N: Floats, n: int, m: int) -> Floats:
    """[Q N; Nᵀ R]. One number is a multiple of the identity."""
    Q, R = (Z.item() * np.eye(size) if Z.size == 1 else Z for Z, size in ((Q, n), (R, m)))
    N = N if N.any() else np.zeros((n, m))
    return np.block([[Q, N], [N.T, R]])


def _split(W: Floats, n: int) -> dict[str, Floats]:
    W = (W + W.T) / 2
    return {"Q": W[:n, :n], "R": W[n:, n:], "N": W[:n, n:]}


def _with_integrators(A: Floats, B: Floats, C: Floats, D: Floats, period: float) -> dict[str, Floats]:
    """lqi integrates r − y, in discrete time by Euler's rule."""
    step, memory = abs(period) or 1.0, np.eye(len(C)) * bool(period)
    return {"A": np.block([[A, 0 * C.T], [-step * C, memory]]), "B": np.vstack([B, -step * D])}


def _sampled_cost(A: Floats, B: Floats, W: Floats, period: float) -> dict[str, Floats]:
    """lqrd holds the input, and integrates the continuous cost over each period. This is Van Loan's formula."""
    if not period > 0:
        raise NotKnown("its period is not positive")
    n, size = len(A), len(W)
    held = np.block([[A, B], [np.zeros((size - n, size))]])
    # Over a whole period, exp(−Aᵀt) of a fast plant would swamp the digits. So double a short one.
    halvings = int(np.log2(1 + period * np.abs(held).sum(axis=0).max()))
    whole = exponential(period / 2**halvings * np.block([[-held.T, W], [0 * W, held]]))
    step = whole[size:, size:]
    W = step.T @ whole[:size, size:]
    for _ in range(halvings):
        W, step = W + step.T @ W @ step, step @ step
    return {"A": step[:n, :n], "B": step[:n, n:]} | _split(W, n)
