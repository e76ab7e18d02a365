"""Many small runs at once: one compiled call takes a segment of each.

They take turns within it. Under `vmap` all would wait for the slowest, and copy their samples at every step.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flows.runs.run import CompiledSegment, Run
from flows.runtime.compilation import compiled, prepared_jax

LANES = 32  # always this many, so that one program serves every batch
BATCHED_UP_TO = 8  # states and inputs

_Lane = tuple[CompiledSegment, list[Any]]  # with its arguments flattened


@functools.cache
def _for_all(formula: Callable[..., Any]) -> Callable[..., Any]:
    def advance_all(count: Any, arguments: Any) -> Any:
        """For the first `count` lanes."""
        jax = prepared_jax()
        one = jax.jit(lambda i: formula(*jax.tree.map(lambda stack: stack[i], arguments)))  # traced once

        def with_lane(i: Any, results: Any) -> Any:
            return jax.tree.map(lambda stack, result: stack.at[i].set(result), results, one(i))

        shapes = jax.eval_shape(one, count)
        empty = jax.tree.map(lambda like: jax.numpy.zeros((LANES, *like.shape), like.dtype), shapes)
        return jax.lax.fori_loop(0 * count, count, with_lane, empty)

    return advance_all


def advance_together(runs: Sequence[Run]) -> None:
    """Advance the runs until each has ended, or has left compiled code. `Run.finish` completes those."""
    while groups := _groups(runs):
        for (formula, layout, _), lanes in groups.items():
            for first in range(0, len(lanes), LANES):
                _advance_lanes(formula, layout, lanes[first : first + LANES])


def _groups(runs: Sequence[Run]) -> dict[Any, list[_Lane]]:
    """The runs that can go on, by the program that they need."""
    groups, flatten = defaultdict(list), prepared_jax().tree.flatten if runs else None
    for run in runs:
        if flatten and run.status is None and (segment := run.compiled_segment()) is not None:
            arrays, layout = flatten(segment.arguments)
            shapes = tuple(getattr(array, "shape", ()) for array in arrays)
            groups[segment.formula, layout, shapes].append((segment, arrays))
    return groups


def _advance_lanes(formula: Callable[..., Any], layout: Any, lanes: list[_Lane]) -> None:
    padded = lanes + lanes[:1] * (LANES - len(lanes))
    stacked = [np.array(column) for column in zip(*(arrays for _, arrays in padded), strict=True)]
    results = compiled(_for_all(formula), small=True)(np.int64(len(lanes)), layout.unflatten(stacked))
    stacks, layout = prepared_jax().tree.flatten(results)
    for i, (segment, _) in enumerate(lanes):
        segment.accept(layout.unflatten([stack[i].copy() for stack in stacks]))  # a view would keep all lanes alive
