"""The cost, the gap and the gradient's norm at very many samples, in compiled code where that is safe."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from flows.analysis.evaluate import gap_formula
from flows.closed_loop import ClosedLoop
from flows.plant import Plant
from flows.problem import plant_of, with_mask
from flows.runtime.compilation import SMALL, compiled
from flows.trajectory import Measures, Trajectory, optimum_of
from flows.types import Array

WORTH_COMPILING = 10_000  # samples
BLOCK = 4096  # gains in each call
AGREEMENT = (
    1e-10  # of the cost with the least cost plus the gap. Where rounding spoils that, NumPy's safeguards are used
)


def _of_gains(plant: Plant, best_K: Array, best_H: Array, free: Array, gains: Array) -> Array:
    import jax

    def at(K: Array) -> Any:
        loop = ClosedLoop(plant, K, together=True)
        gradient_norm = jax.numpy.linalg.norm(jax.numpy.where(free, loop.gradient, 0.0))
        return jax.numpy.stack([loop.cost, gap_formula(best_K, best_H, loop), gradient_norm])

    return jax.lax.map(at, gains)


def measure_together(runs: Sequence[Trajectory]) -> None:
    """Fill in those columns of runs of one problem. Any that are left out work them out alone when they are read."""
    runs = [run for run in runs if "cost" not in vars(run)]
    if sum(map(len, runs)) < WORTH_COMPILING or runs[0].problem.n > SMALL or (best := optimum_of(runs[0])) is None:
        return
    problem, at, gains = runs[0].problem, best.evaluation, np.concatenate([run.K for run in runs])
    given = plant_of(problem), at.K, at.H, plant_of(with_mask(problem, runs[0].field.mask)).free
    blocks = (np.resize(gains[i : i + BLOCK], (BLOCK, *gains.shape[1:])) for i in range(0, len(gains), BLOCK))
    rows = np.concatenate([compiled(_of_gains, small=True)(*given, block) for block in blocks])
    for run, part in zip(runs, np.split(rows, np.cumsum([len(run) for run in runs])), strict=False):
        cost, gap, _ = columns = part.T
        if (np.abs(cost - gap - at.cost) <= AGREEMENT * cost).all():
            vars(run).update(zip(Measures._fields, columns, strict=True))
