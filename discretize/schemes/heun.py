"""Heun's step: K⁺ = K + η(v(K) + v(K + ηv(K)))/2. Its error against the flow falls like η²."""

from typing import Any

from discretize.schemes.base import Here, Scheme, Trial
from flows.runs.state import state_of
from flows.solvers.ode import slope
from flows.trajectory import Status


class Heun(Scheme):
    name, label = "heun", "Heun"
    status, failure = Status.unstable, "its trial point, which is Euler's step, left the stabilizing set"

    def trial(self, here: Here, eta: Any, may_shorten: bool) -> Trial:
        loop, v, _, _ = here.step
        first = state_of(here.field).slope(v, here.Z)
        second = slope(loop.plant, here.field, here.Z + eta * first)
        return Trial((first + second) / 2, v, evaluations=1)
