"""Families of problems from a first course in control, and their exact gains from mpmath.

Each family is a function of a random generator. The plants are easy to write down, and many are hard to solve: their
poles are repeated, undamped or close together, and one input must move them all.
"""

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag, companion

import lqrflow as lf

Plant = tuple[np.ndarray, np.ndarray]  # A and B, in continuous time

BITS = 600
NUDGE = 2.0**-200  # times I, added to Q: doubling needs a weight on every unstable mode
GRAVITY = 9.81


def _driven(poles: list[complex]) -> Plant:
    """The transfer function with these poles and no zero. The first state is its output."""
    return companion(np.poly(poles).real)[::-1, ::-1], np.eye(len(poles))[:, -1:]


def _mechanical(stiffness: np.ndarray, damping: np.ndarray, force: np.ndarray) -> Plant:
    n = len(stiffness)
    return np.block([[np.zeros((n, n)), np.eye(n)], [-stiffness, -damping]]), np.append(np.zeros(n), force)[:, None]


def masses(rng: Generator) -> Plant:
    """Joined by springs and free to drift. The force acts on the last, and the first state is at the far end."""
    count = int(rng.integers(2, 5))
    stretch, mass = np.diff(np.eye(count), axis=0), 10 ** rng.uniform(-0.5, 0.7, (count, 1))
    stiffness = 10 ** rng.uniform(-0.5, 2) * stretch.T @ stretch / mass
    return _mechanical(stiffness, rng.choice([0, 1e-3]) * stiffness, np.eye(count)[-1] / mass[-1])


def oscillator(rng: Generator) -> Plant:
    """Undamped, behind a lag, and sometimes an integrator."""
    frequency = 1j * 10 ** rng.uniform(0, 1)
    return _driven([frequency, -frequency, -(10 ** rng.uniform(-0.5, 2)), *[0] * rng.integers(2)])


def integrators(rng: Generator) -> Plant:
    return _driven([0] * int(rng.integers(3, 9)))


def transfer_function(rng: Generator) -> Plant:
    """Six real poles of either sign, over three decades."""
    return _driven(list(rng.choice([-1, 1], 6) * 10 ** rng.uniform(-1, 2, 6)))


def close_poles(rng: Generator) -> Plant:
    count = rng.integers(2, 6)
    spacing = 10 ** (-rng.uniform(2, 7) / (count - 1))
    return np.diag(1 + spacing * np.arange(count)), np.ones((count, 1))


def pendulums(rng: Generator) -> Plant:
    """Upright on one cart, and of similar length."""
    lengths = 1 + 10 ** rng.uniform(-2, -0.3) * np.arange(rng.integers(2, 4))
    stiffness = np.diag(np.append(0, -GRAVITY / lengths))
    return _mechanical(stiffness, 0 * stiffness, np.append(1, -1 / lengths))


def servo(rng: Generator) -> Plant:
    """A motor's integral of angle, angle, speed and current. The current is fast."""
    inertia, inductance = 10 ** rng.uniform(-6, -4), 10 ** rng.uniform(-6, -2)
    motor = np.array([[-3e-6, 0.03], [-0.03, -4]]) / [[inertia], [inductance]]
    return block_diag(np.zeros((2, 2)), motor) + np.diag([1, 1, 0], 1), np.eye(4)[:, -1:] / inductance


def dense(rng: Generator) -> Plant:
    """Random, and with most poles unstable."""
    n = int(rng.integers(6, 13))
    return rng.standard_normal((n, n)) / n**0.5 + rng.uniform(0, 1) * np.eye(n), rng.standard_normal((n, 1))


PLANTS = (masses, oscillator, integrators, transfer_function, close_poles, pendulums, servo, dense)


def posed(plant: Plant, rng: Generator) -> lf.Problem:
    """Continuous or sampled, with a weight on the first state or on all, and with cheap or dear inputs."""
    A, B = plant
    Q = np.ones(len(A)) if rng.random() < 0.5 else np.eye(len(A))[0]
    R, period = 10.0 ** rng.integers(-2, 4, B.shape[1]), rng.choice([0, 0, 0.01, 0.1])
    period = min(period, 1 / max(np.linalg.eigvals(A).real.max(), 1))  # no one samples slower than the plant grows
    return lf.Problem.from_continuous(A, B, Q, R, sample_time=period) if period else lf.Problem(A, B, Q, R, dt=0)


def _any(rng: Generator) -> lf.Problem:
    return posed(PLANTS[rng.integers(len(PLANTS))](rng), rng)


def several_inputs(rng: Generator) -> lf.Problem:
    """Two hard plants side by side, with inputs that each act on both."""
    (A1, B1), (A2, B2) = close_poles(rng), (pendulums if rng.random() < 0.5 else dense)(rng)
    return posed((block_diag(A2, A1), block_diag(B2, B1) @ rng.standard_normal((2, 2))), rng)


def cross_term(rng: Generator) -> lf.Problem:
    """The cost of the input is that of u + Lx."""
    problem = _any(rng)
    L = rng.standard_normal((problem.m, problem.n))
    return problem.replace(Q=problem.Q + L.T @ problem.R @ L, N=L.T @ problem.R)


def discount(rng: Generator) -> lf.Problem:
    problem = _any(rng)
    return problem.replace(discount=rng.uniform(0.5, 1) ** (problem.dt or 1))


def bad_units(rng: Generator) -> lf.Problem:
    """Each state and input in a unit of its own, over eight decades."""
    p = _any(rng)
    x, u = 10 ** rng.uniform(-4, 4, (p.n, 1)), 10 ** rng.uniform(-4, 4, (p.m, 1))
    return p.replace(A=x * p.A / x.T, B=x * p.B / u.T, Q=p.Q / (x * x.T), R=p.R / (u * u.T))


def _family(plant: Callable[[Generator], Plant]) -> Callable[[Generator], lf.Problem]:
    return lambda rng: posed(plant(rng), rng)


FAMILIES: dict[str, Callable[[Generator], lf.Problem]] = {plant.__name__: _family(plant) for plant in PLANTS}
FAMILIES |= {family.__name__: family for family in (several_inputs, cross_term, discount, bad_units)}


def problem(family: str, seed: int) -> lf.Problem:
    return FAMILIES[family](np.random.default_rng([seed, list(FAMILIES).index(family)]))


def exact_matrices(p: lf.Problem) -> list[Any]:
    """A, B, Q, R and N in mpmath, with the discount worked in. Call it at the precision that is wanted."""
    A, B, Q, R, N = (mpmath.matrix(Z.tolist()) for Z in (p.A, p.B, p.Q, p.R, p.N))
    if p.dt:
        return [mpmath.sqrt(p.discount) * A, mpmath.sqrt(p.discount) * B, Q, R, N]
    return [A + mpmath.log(p.discount) / 2 * mpmath.eye(p.n), B, Q, R, N]


@mpmath.workprec(BITS)
def exact_gain(p: lf.Problem) -> np.ndarray:
    """K* for the numbers as they are given, by the structured doubling of Chu, Fan and Lin."""
    A, B, Q, R, N = exact_matrices(p)
    identity, shift = mpmath.eye(p.n), R**-1 * N.T
    P, G, X = A - B * shift, B * R**-1 * B.T, Q - N * shift + NUDGE * identity
    if not p.dt:  # Cayley's transform, about a number that is no pole
        shifted = (P - mpmath.pi * identity) ** -1
        inverse = 2 * mpmath.pi * (P - mpmath.pi * identity + G * shifted.T * X) ** -1
        P, G, X = identity + inverse, shifted * G * inverse.T, inverse.T * X * shifted
    for _ in range(BITS):
        carried = (identity + G * X) ** -1
        P, G, X = P * carried * P, G + P * carried * G * P.T, X + P.T * X * carried * P
        if mpmath.mnorm(P, 1) < NUDGE**0.5:
            K = (R + B.T * X * B) ** -1 * (B.T * X * A + N.T) if p.dt else R**-1 * (B.T * X + N.T)
            return np.array(K.tolist(), float)
    raise ArithmeticError("Doubling did not converge.")
