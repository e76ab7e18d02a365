"""How large the states and the entries of a gain naturally are, so that errors can be judged in any units."""

import numpy as np

from flows.analysis.evaluate import Evaluation
from flows.closed_loop import ClosedLoop
from flows.plant import Plant
from flows.types import EPS, Floats

COSTLESS_STATE = 1e-20  # a diagonal entry of X below this share of the others is the square of rounding
ZERO_GAIN = 1e-13  # a gain with all entries below this share of their natural sizes is nothing but rounding


def state_scales(at: Evaluation | ClosedLoop) -> Floats:
    """√Xᵢᵢ, by which each state becomes free of units. A state that never costs anything gets its size from Y."""
    values, variances = np.abs(at.X.diagonal()), at.Y.diagonal() if at.Y.any() else np.ones(len(at.Y))
    is_excited = variances > COSTLESS_STATE * variances.max()
    typical = (abs(at.cost) or 1.0) / np.where(is_excited, variances, variances.max())
    return np.sqrt(np.where(values > COSTLESS_STATE * typical, values, typical))


def natural_sizes(plant: Plant, limit: Evaluation | ClosedLoop) -> tuple[Floats, Floats]:
    """What each entry of K = H⁻¹(BᵀXA + Nᵀ) would be if nothing cancelled. It has that entry's units.

    The second array takes each input alone. Inputs that act alike make the first far larger than any gain.
    """
    states = state_scales(limit)
    root = np.sqrt(np.abs(limit.H.diagonal()))
    root = np.where(root > 0, root, root.max())  # a controller's state may reach no input
    inputs = states @ np.abs(plant.input_matrix)
    inputs = np.where(inputs > 0, inputs, root)
    advanced = plant.dynamics.equations.advanced(states, np.abs(plant.A))
    terms = inputs[:, None] * np.maximum(advanced, states) + np.abs(plant.cross_term.T)
    scale = root[:, None] * root
    inverse = np.linalg.inv(limit.H / scale + len(root) * EPS * np.eye(len(root))) / scale
    sizes = np.abs(inverse) @ terms, terms / root[:, None] ** 2
    if plant.C is None:
        return sizes
    # With outputs: the input that such a state gain would make, over the size of each output.
    outputs = np.sqrt(np.abs(np.diag(plant.any_structure.covariance(limit.Y))))
    outputs = np.where(outputs > 0, outputs, outputs.max() or 1.0)
    variances = np.abs(limit.Y.diagonal())
    if plant.V is not None and not plant.Sigma.any():  # only the gain excites the states, and it may be zero
        variances = np.maximum(variances, plant.V.max())
    together, alone = (np.outer(np.sqrt(Z**2 @ variances / len(variances)), 1 / outputs) for Z in sizes)
    return together, alone
