"""The sensors' noise, and the order of a controller."""

from typing import Any

import numpy as np

from flows.types import Floats, Mask
from flows.validation import arrays, weights
from flows.validation.errors import InputError
from flows.validation.systems import check_size


def sensor_covariance(value: Any, p: int) -> Floats | None:
    """V, for p sensors."""
    if value is None:
        return None
    V, eps = weights.symmetric_weight("sensor_noise", value, p, "output"), weights.rounding_of(value)
    V = weights.covariance("sensor_noise", V, eps, "the variance of each sensor")
    V.flags.writeable = False
    return V


def controller_order(value: Any, n: int) -> int:
    if value is None or isinstance(value, str):
        raise InputError(f"order is {value!r:.40}. Give a number of states: 0 for none, or {n} for LQG.", "order")
    order = arrays.count("order", value, 0)
    check_size("The plant with its controller", (n + order, n + order))
    return order


def check_supported(what: str, has_noise: bool, discount: float) -> None:
    """`what` is "sensor_noise" or "order"."""
    if has_noise:
        raise InputError(f"{what} is not supported together with multiplicative noise. Leave out one of them.", what)
    if discount < 1:
        raise InputError(f"{what} is not supported together with a discount. Leave out one of them.", what)


def without_direct_noise(mask: Mask | None, V: Floats, m: int, order: int) -> Mask:
    """The free entries in continuous time, where a noisy sensor cannot feed an input directly."""
    free = np.ones((m + order, len(V) + order), bool) if mask is None else mask.copy()
    free[:m, : len(V)] &= V.diagonal() == 0
    return free


def check_white_noise_is_filtered(V: Floats, mask: Mask | None, m: int, order: int) -> None:
    if not without_direct_noise(mask, V, m, order).any():
        remedy = "Give it states with an order of 1 or more"
        remedy = "Free entries of the controller's states in the mask" if order else remedy
        raise InputError(
            "In continuous time a noisy sensor cannot feed an input directly, since white noise in u would cost "
            f"without bound. That leaves this controller of order {order} nothing to feed back. {remedy}, or sample "
            "the plant.",
            "order",
        )
