"""Patterns of free gain entries, from arrays and graphs."""

from __future__ import annotations

from typing import Any

import numpy as np

from flows.types import Floats, Mask
from flows.validation.arrays import real_array
from flows.validation.errors import InputError
from flows.validation.text import shape_text


def graph_mask(graph: Any) -> Mask:
    """The mask of a graph's edges plus the diagonal: each node uses its own state and its neighbours'.

    An array that is passed directly as a mask is used as it is, with no diagonal added.

    Args:
        graph: an adjacency matrix, whose weights are ignored, or a networkx graph, taken in the order
            of `graph.nodes`. A directed edge i → j frees K[i, j], as in the adjacency matrix.

    Example:
        >>> lf.graph_mask([[0, 1], [0, 0]])
        array([[ True,  True],
               [False,  True]])
    """
    if hasattr(graph, "adj"):
        graph = [[j in graph.adj[i] for j in graph.nodes] for i in graph.nodes]
    adjacency = real_array("graph", graph)
    if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1]:
        raise InputError(f"graph is {shape_text(adjacency.shape)}. Give a square adjacency matrix.", "graph")
    return (adjacency != 0) | np.eye(len(adjacency), dtype=bool)


def as_mask(value: Any) -> Mask:
    """An array's nonzero entries, as they are, or the `graph_mask` of a networkx graph."""
    mask = graph_mask(value) if hasattr(value, "adj") else np.atleast_2d(real_array("mask", value)) != 0
    if mask.ndim != 2 or not mask.any():
        raise InputError(
            f"mask is {shape_text(mask.shape)} with {mask.sum()} free entries. "
            "Give a matrix of the gain's shape, with 1 wherever the gain may be nonzero.",
            "mask",
        )
    mask.flags.writeable = False
    return mask


def shaped_mask(value: Any, shape: tuple[int, int]) -> Mask:
    """A vector will do for the mask of a single column."""
    mask = as_mask(value)
    mask = mask.T if shape[1] == 1 and mask.shape == shape[::-1] else mask
    check_mask(mask, shape)
    return mask


def check_mask(mask: Mask, shape: tuple[int, int]) -> None:
    if mask.shape != shape:
        raise InputError(
            f"mask is {shape_text(mask.shape)}, but the gain is {shape_text(shape)} (inputs × signals fed back). "
            "Give a mask of the gain's shape.",
            "mask",
        )


def check_on_mask(name: str, K: Floats, mask: Mask) -> None:
    if (stray := np.argwhere((K != 0) & ~mask)).size:
        i, j = stray[0]
        raise InputError(
            f"{name}[{i}, {j}] = {K[i, j]:g} lies off the mask. Set such entries to zero, or free them.", name
        )
