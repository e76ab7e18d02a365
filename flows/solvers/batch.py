"""Many small flows at once: the explicit solver's loop under `vmap`."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from flows.integrate import Flow
from flows.numerics.compilation import SMALL_OPTIONS, compiled
from flows.solvers import explicit
from flows.solvers.explicit import ExplicitSolver

LANES = 32  # always this many, so that one program serves every batch
BATCHED_UP_TO = 8  # states and inputs

_advance = compiled(jax.vmap(explicit.advance), SMALL_OPTIONS)


def advance_together(flows: Sequence[Flow]) -> None:
    """Advance the flows until each has ended or gone over to the stiff solver. `Flow.run` finishes those."""
    while True:
        groups = defaultdict(list)
        for flow in flows:
            if flow.status is None and isinstance(flow.solver, ExplicitSolver):
                stop = flow.stop()
                leaves, layout = jax.tree.flatten(flow.solver.arguments(flow.last, stop))
                groups[layout, flow.last.K.shape].append((flow, stop, leaves))
        if not groups:
            return
        for (layout, _), members in groups.items():
            for first in range(0, len(members), LANES):
                _advance_lanes(layout, members[first : first + LANES])


def _advance_lanes(layout: Any, members: list[Any]) -> None:
    lanes = [leaves for _, _, leaves in members]
    lanes += lanes[:1] * (LANES - len(lanes))
    results = _advance(*layout.unflatten([np.array(column) for column in zip(*lanes, strict=True)]))
    for lane, (flow, stop, _) in enumerate(members):
        flow.accept(flow.solver.unpack(stop, tuple(result[lane] for result in results)))
