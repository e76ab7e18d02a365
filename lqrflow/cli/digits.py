"""How many digits to print: none that are not known, and enough that a gain still works when it is copied."""

import math

import numpy as np
from numpy.typing import NDArray

from flows.analysis.evaluate import evaluation_at
from flows.frame import similar_loop
from flows.numerics.extended import perturbed_by_rounding
from flows.problem import Problem, undiscounted_plant
from flows.types import Floats

OF_A_COST, OF_A_GAIN, OF_FLOAT64 = 10, 6, 17
HARMLESS = 1e-4  # the share by which the printed gain's cost may differ
UNKNOWN = 1e-6  # an entry that is lost in an error above this share of the largest is shown as "?", and otherwise as 0


def known(value: float, error: float, most: int) -> str:
    """The value with its last digit good to about one unit, or "0" if it has no such digit."""
    if not abs(value) > error:
        return "0"
    count = math.floor(math.log10(abs(value))) - math.ceil(math.log10(error)) + 1 if error else most
    return f"{value:.{min(count, most)}g}" if count > 0 else "0"


def of_gain(problem: Problem, K: Floats, uncertainty: Floats | float) -> tuple[NDArray[np.str_], bool]:
    """Each entry as text, and whether the gain that these spell does as well as K."""
    cost = evaluation_at(problem, K).cost
    for count in range(OF_A_GAIN, OF_FLOAT64 + 1):
        entries = np.vectorize(known)(K, uncertainty, count)
        if is_usable := abs(evaluation_at(problem, entries.astype(float)).cost - cost) <= HARMLESS * (cost or 1):
            break
    return np.where((entries == "0") & (uncertainty > UNKNOWN * (np.abs(K).max() or 1)), "?", entries), is_usable


def of_pole(problem: Problem, K: Floats, pole: complex) -> int:
    """Poles that lie close together are far more sensitive to rounding than the gain is."""
    _, F = similar_loop(undiscounted_plant(problem), K)
    error = float(np.abs(np.linalg.eigvals(perturbed_by_rounding(F).high.T) - pole).min())
    return max(int(math.log10(abs(pole) / error)), 1) if abs(pole) < error * 10**OF_A_GAIN and pole else OF_A_GAIN
