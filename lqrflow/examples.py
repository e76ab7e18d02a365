"""Example plants, each derived here from its equations. The command line knows them by name."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from flows.numerics.spectra import spectral_radius
from flows.problem import Problem
from flows.types import Mask
from flows.validation import arrays
from flows.validation.errors import InputError
from flows.validation.limits import MAX_STATES
from flows.validation.masks import graph_mask


def _size(name: str, value: int, states_each: int = 1, least: int = 1) -> int:
    size = arrays.count(name, value, least)
    if size * states_each > MAX_STATES:
        raise InputError(f"{name} is {size}, past the limit of {MAX_STATES} states. Lower it.", name)
    return size


def _physical(A: ArrayLike, B: ArrayLike, sample_time: float | None, states: list[str], inputs: list[str]) -> Problem:
    if sample_time is None:
        return Problem(A, B, dt=0, states=states, inputs=inputs)
    return Problem.from_continuous(A, B, sample_time=sample_time, states=states, inputs=inputs)


def paper(n: int = 100, radius: float = 0.5, seed: int = 0) -> Problem:
    """The paper's plant: a standard normal A scaled to this spectral radius, and B = Q = R = Σ = I.

    Args:
        n: the number of states, and of inputs.
        radius: ρ(A).
        seed: of the random A.

    Example:
        >>> lf.examples.paper(n=4)
        Problem(n=4, m=4)
    """
    n = _size("n", n)
    A = np.random.default_rng(arrays.count("seed", seed, 0)).standard_normal((n, n))
    return Problem(A * arrays.number("radius", radius, zero=True) / spectral_radius(A), np.eye(n))


def lollipop_mask(clique: int = 10, path: int = 10) -> Mask:
    """The edges and the diagonal of a complete graph with a path attached to its last node.

    Args:
        clique, path: the numbers of nodes in each part.

    Example:
        >>> lf.examples.lollipop_mask(3, 1)[-1]
        array([False, False,  True,  True])
    """
    clique, path = _size("clique", clique), _size("path", path, least=0)
    edges = np.eye(clique + path, k=1)
    edges[:clique, :clique] = 1
    return graph_mask(edges + edges.T)


def lollipop(clique: int = 10, path: int = 10) -> Problem:
    """Averaging on the lollipop graph: 0.9 times its Metropolis-Hastings weights, and B = Q = R = Σ = I.

    Args:
        clique, path: the numbers of nodes in each part of the graph.

    Example:
        >>> lf.examples.lollipop()
        Problem(n=20, m=20)
    """
    identity = np.eye(len(mask := lollipop_mask(clique, path)))
    edges = mask - identity
    degrees = edges.sum(axis=1)
    weights = edges / (1 + np.maximum.outer(degrees, degrees))
    return Problem(0.9 * (weights + np.diag(1 - weights.sum(axis=1))), identity)


def scalar(a: float = 1.2, b: float = 1.0) -> Problem:
    """x⁺ = ax + bu, with unit weights.

    Args:
        a, b: the pole, and the effect of the input.

    Example:
        >>> lf.examples.scalar().A
        array([[1.2]])
    """
    return Problem(a, b)


def double_integrator(sample_time: float | None = 1.0) -> Problem:
    """A unit mass pushed by a force. The state is position and velocity.

    Args:
        sample_time: the period. None keeps the plant in continuous time.

    Example:
        >>> lf.examples.double_integrator().B.ravel()
        array([0.5, 1. ])
    """
    return _physical([[0, 1], [0, 0]], [0, 1], sample_time, ["position", "velocity"], ["force"])


def cart_pole(sample_time: float | None = 0.02) -> Problem:
    """A 0.1 kg point mass on a 0.5 m rod, upright on a 1 kg cart that a force pushes.

    The state is position, velocity, angle and angular velocity. The linearized equations are
    (M + m)ẍ + mlθ̈ = u and ẍ + lθ̈ = gθ.

    Args:
        sample_time: the period, in seconds. None keeps the plant in continuous time.

    Example:
        >>> lf.examples.cart_pole()
        Problem(n=4, m=1, dt=0.02)
    """
    M, m, l, g = 1.0, 0.1, 0.5, 9.81
    A: list[list[float]] = [[0, 1, 0, 0], [0, 0, -m * g / M, 0], [0, 0, 0, 1], [0, 0, (M + m) * g / (M * l), 0]]
    states = ["position", "velocity", "angle", "angular velocity"]
    return _physical(A, [0, 1 / M, 0, -1 / (M * l)], sample_time, states, ["force"])


def mass_spring(masses: int = 5, damping: float = 0.05, sample_time: float | None = 0.2) -> Problem:
    """Unit masses joined by unit springs between two walls, with a force on each. Positions come first.

    Args:
        masses: how many there are.
        damping: the friction on each.
        sample_time: the period. None keeps the plant in continuous time.

    Example:
        >>> lf.examples.mass_spring(3)
        Problem(n=6, m=3, dt=0.2)
    """
    k = _size("masses", masses, states_each=2)
    I, O = np.eye(k), np.zeros((k, k))
    stiffness = 2 * I - np.eye(k, k=1) - np.eye(k, k=-1)
    A = np.block([[O, I], [-stiffness, -arrays.number("damping", damping, zero=True) * I]])
    states = [f"{name} {i + 1}" for name in ("position", "velocity") for i in range(k)]
    return _physical(A, np.vstack([O, I]), sample_time, states, [f"force {i + 1}" for i in range(k)])


def two_islands() -> Problem:
    """A plant whose stabilizing gains under `two_islands_mask` form two separate pieces.

    With K = [[0, k₁], [k₂, 0]], A − BK has the trace 0 and the determinant −(a₁ − k₁)(a₂ − k₂) − d²,
    where d = 1.2 is the diagonal of A. Stability asks the product to lie between −d² − 1 and
    −d² + 1 < 0, which is a band about each branch of a hyperbola.

    Example:
        >>> lf.examples.two_islands()
        Problem(n=2, m=2)
    """
    return Problem([[1.2, 0.3], [-0.2, -1.2]], np.eye(2))


def two_islands_mask() -> Mask:
    """Each input sees only the other input's state.

    Example:
        >>> lf.examples.two_islands_mask().astype(int)
        array([[0, 1],
               [1, 0]])
    """
    return ~np.eye(2, dtype=bool)


def two_valleys() -> Problem:
    """Output feedback with two local minima, and a saddle between them. It is in continuous time.

    A lightly damped oscillator is pushed through an actuator that lags. One sensor gives the position plus
    the actuator's force, and the other the position plus the velocity.

    Example:
        >>> lf.examples.two_valleys()
        Problem(n=3, m=1, p=2, continuous time)
    """
    A: list[list[float]] = [[0, 1, 0], [-4, -0.1, 1], [0, 0, -1]]
    return Problem(
        A, [0, 0, 1], C=[[1, 0, 1], [1, 1, 0]], dt=0, states=["position", "velocity", "force"], inputs=["command"]
    )


PLANTS: dict[str, Callable[..., Problem]] = {
    plant.__name__.replace("_", "-"): plant
    for plant in (paper, lollipop, scalar, double_integrator, cart_pole, mass_spring, two_islands, two_valleys)
}
MASKS: dict[str, Callable[[], Mask]] = {"lollipop": lollipop_mask, "two-islands": two_islands_mask}
