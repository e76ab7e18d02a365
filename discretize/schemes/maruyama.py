"""The Euler-Maruyama method: K⁺ = K + ηv(K) + √(2T)(W(t + η) − W(t)). It is forward Euler for a field with noise."""

from typing import Any

from discretize.schemes.base import Here, Scheme, Trial


class EulerMaruyama(Scheme):
    name, label = "euler", "Euler-Maruyama"

    def trial(self, here: Here, eta: Any, may_shorten: bool) -> Trial:
        equation: Any = here.equation
        t, v = here.step.loop.t, here.step.direction
        return Trial(v + (equation.noise(t + eta)[0] - equation.noise(t)[0]) / eta, v)
