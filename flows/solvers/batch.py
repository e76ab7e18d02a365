"""Many small flows at once: the explicit solver's loop under `vmap`."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from flows.runtime.compilation import compiled, prepared_jax
from flows.solvers import of_diffrax
from flows.solvers.flow import Flow
from flows.solvers.of_diffrax import Dopri8Solver
from flows.solvers.solver import Stop

LANES = 32  # always this many, so that one program serves every batch
BATCHED_UP_TO = 8  # states and inputs


class _Lane(NamedTuple):
    flow: Flow
    solver: Dopri8Solver
    stop: Stop
    arrays: list[Any]  # the solver's arguments, flattened


def _advance_all(*arguments: Any) -> Any:
    return prepared_jax().vmap(of_diffrax.advance)(*arguments)


def advance_together(flows: Sequence[Flow]) -> None:
    """Advance the flows until each has ended or gone over to the stiff solver. `Flow.finish` completes those."""
    while groups := _groups(flows):
        for (layout, _), lanes in groups.items():
            for first in range(0, len(lanes), LANES):
                _advance_lanes(layout, lanes[first : first + LANES])


def _groups(flows: Sequence[Flow]) -> dict[Any, list[_Lane]]:
    """The flows that can go on, by the program that they need."""
    groups = defaultdict(list)
    for flow in flows:
        solver = flow.choice.solver
        if flow.status is None and isinstance(solver, Dopri8Solver):
            stop = flow.next_stop()
            arrays, layout = prepared_jax().tree.flatten(solver.arguments(flow.point, stop))
            groups[layout, tuple(map(np.shape, arrays))].append(_Lane(flow, solver, stop, arrays))
    return groups


def _advance_lanes(layout: Any, lanes: list[_Lane]) -> None:
    padded = lanes + lanes[:1] * (LANES - len(lanes))
    stacked = [np.array(column) for column in zip(*(lane.arrays for lane in padded), strict=True)]
    results = compiled(_advance_all, small=True)(*layout.unflatten(stacked))
    for i, lane in enumerate(lanes):
        lane.flow.accept(lane.solver.segment(lane.stop, tuple(result[i] for result in results)))
