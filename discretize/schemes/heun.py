"""Heun's step: K⁺ = K + η(v(K) + v(K + ηv(K)))/2. Its error against the flow falls like η²."""

from typing import Any

from discretize.schemes.base import Here, Scheme, Trial
from flows.trajectory import Status


class Heun(Scheme):
    name, label = "heun", "Heun"
    summary = "average it here and one step on"
    status, failure = Status.unstable, "its trial point, which is Euler's step, left the stabilizing set"

    def trial(self, here: Here, eta: Any, may_shorten: bool) -> Trial:
        loop, v, _, _ = here.step
        first = here.equation.slope(v, here.Z)
        _, second = here.equation.evaluate(loop.plant, loop.t + eta, here.Z + eta * first)
        return Trial((first + second) / 2, v, evaluations=1)
