"""The plants that the explorer offers."""

from typing import NamedTuple

from flows.problem import Problem
from flows.types import Floats
from lqrflow import examples


class ExplorerPlant(NamedTuple):
    problem: Problem
    about: str
    limits: list[list[float]] | None = None  # of the view, for each of up to two free entries
    start: list[float] | None = None  # those entries
    K0: Floats | None = None  # or a whole gain; without either, one is found
    field: str = "gradient"  # and the rule, if the explorer opens with this plant
    rule: str = "constant"


PLANTS = {
    "double integrator": ExplorerPlant(
        examples.double_integrator(), "A mass pushed by a force.", [[-0.4, 4.3], [-0.2, 2.3]], [1.5, 1.0]
    ),
    "mass on a spring": ExplorerPlant(
        examples.mass_spring(1, sample_time=1.0), "A lightly damped spring.", [[-2.3, 3.1], [-1.5, 1.9]], [0.4, 1.4]
    ),
    "one state, two inputs": ExplorerPlant(
        Problem(1.2, [1.0, 0.5]), "Two inputs that do the same.", [[-1.5, 3.0], [-1.5, 3.0]], [0.8, 1.7]
    ),
    "narrow valley": ExplorerPlant(
        Problem(1.2, [1.0, 1.0], R=0.02), "Two cheap inputs that do the same.", [[-1.0, 2.6], [-1.0, 2.0]], [1.9, -0.5]
    ),
    "scalar": ExplorerPlant(examples.scalar(), "One state and one input.", [[0.0, 2.4]], [1.8]),
    "two islands (masked)": ExplorerPlant(
        examples.two_islands().replace(mask=examples.two_islands_mask()),
        "Only two entries of K may be nonzero.",
        [[-3, 3], [-3, 3]],
        [-0.6, 2.0],
    ),
    "two valleys (output feedback)": ExplorerPlant(
        examples.two_valleys(), "Two sensors, and two minima.", [[-1.5, 7.5], [-1.2, 4.8]], [2.5, 0.8]
    ),
    "cart-pole (a slice)": ExplorerPlant(examples.cart_pole(sample_time=None), "A pole balanced on a cart."),
}


def put_first(name: str, problem: Problem, K0: Floats | None) -> None:
    """Open with a user's plant. The plain gradient is stiff on most, and a constant step would have to be guessed."""
    others = {other: PLANTS[other] for other in PLANTS if other != name}
    PLANTS.clear()
    PLANTS.update({name: ExplorerPlant(problem, "Your plant.", K0=K0, field="natural", rule="armijo")} | others)
