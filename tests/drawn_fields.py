"""Random fields with time, a state and other rest points, and their paths by SciPy alone."""

from types import SimpleNamespace

import numpy as np
import reference
from scipy.integrate import solve_ivp

import lqrflow as lf

KINDS = ("bias", "ridge", "rotated", "saturated", "periodic", "fading", "ball", "layers", "filter")


class Drawn(lf.StatefulField):
    def __init__(self, start, gain, slope):
        self.parts = start, gain, slope

    def start(self, K0):
        return self.parts[0](K0)

    def gain(self, state):
        return self.parts[1](state)

    def slope(self, state, loop):
        return self.parts[2](state, loop)


def case(seed, size=None):
    """A problem, and a field that works on NumPy and on JAX."""
    rng = np.random.default_rng(seed)
    kind, (n, m) = KINDS[seed % len(KINDS)], size or (rng.integers(1, 5), rng.integers(1, 3))
    make = reference.random_problem if rng.random() < 0.5 else reference.continuous_problem
    problem = make(seed, n=n, m=m)
    if size is None and n * m > 2 and rng.random() < 0.3:
        problem = problem.replace(mask=np.arange(m * n).reshape(m, n) != rng.integers(m * n))
    E, a = 10 ** rng.uniform(-3, -0.5) * rng.standard_normal((m, n)), rng.uniform(0.3, 3)
    E = E if problem.mask is None else E * problem.mask
    skew = np.triu(rng.standard_normal((n, n)), 1)
    turn = np.eye(n) + (skew - skew.T) / 2

    def xp(loop):
        return loop.K.__array_namespace__()

    field = {
        "bias": lambda loop: E - loop.gradient,
        "ridge": lambda loop: -loop.gradient - a * loop.K,
        "rotated": lambda loop: -loop.gradient @ turn,
        "saturated": lambda loop: E / 10 - xp(loop).tanh(loop.gradient),
        "periodic": lambda loop: xp(loop).sin(3 * a * loop.t) * E - loop.gradient,
        "fading": lambda loop: E - loop.gradient / (1 + loop.t),
        "ball": Drawn(lambda K: (K, 0 * K), lambda z: z[0], lambda z, loop: (z[1], 9 * (E - loop.gradient - a * z[1]))),
        "layers": Drawn(
            lambda K: (K / a, a * np.eye(n)),
            lambda z: z[0] @ z[1],
            lambda z, loop: ((E - loop.gradient) @ z[1].T, z[0].T @ (E - loop.gradient)),
        ),
        "filter": Drawn(lambda K: (0 * K, K), lambda z: z[1], lambda z, loop: (90 * (loop.gradient - z[0]), E - z[0])),
    }[kind]
    return SimpleNamespace(kind=kind, problem=problem, field=field, K0=np.zeros((m, n)), reads_time=kind in KINDS[4:6])


def scipys_gains(drawn, ts):
    """At these times, by SciPy's Lyapunov and ODE solvers."""
    problem, field = drawn.problem, drawn.field
    mask = 1 if problem.mask is None else problem.mask
    start, gain, slope = getattr(
        field, "parts", (lambda K: (K,), lambda z: z[0], lambda z, loop: (mask * field(loop),))
    )
    first = start(drawn.K0)

    def state(y):
        cuts = np.cumsum([part.size for part in first])[:-1]
        return [piece.reshape(part.shape) for piece, part in zip(np.split(y, cuts), first, strict=True)]

    def right_side(t, y):
        K = mask * gain(state(y))
        return np.concatenate(slope(state(y), SimpleNamespace(K=K, t=t, gradient=reference.gradient(problem, K))), None)

    solution = solve_ivp(right_side, (0, ts[-1]), np.concatenate(first, None), "LSODA", ts, rtol=1e-10, atol=1e-12)
    return np.array([mask * gain(state(y)) for y in solution.y.T])
