"""Which of the flows run along one path, as far as the picture shows."""

import itertools

import numpy as np

from flows.trajectory import Trajectory
from flows.types import Floats
from lqrflow.explorer.plane import Plane

SAME_PATH = 0.008  # of the view, which is about four pixels


def coinciding(plane: Plane, flows: list[Trajectory]) -> list[tuple[Trajectory, Trajectory]]:
    paths = [plane.projected(flow.K) / np.ptp(plane.limits, axis=1) for flow in flows]
    pairs = itertools.combinations(zip(flows, paths, strict=True), 2)
    return [(a, b) for (a, p), (b, q) in pairs if max(_farthest(p, q), _farthest(q, p)) < SAME_PATH]


def _farthest(points: Floats, path: Floats) -> float:
    """The largest distance of one of the points from the polygon."""
    offsets, chords = points[:, None] - path, np.diff(path, axis=0, append=path[-1:])
    shares = np.clip((offsets * chords).sum(axis=2) / np.maximum((chords**2).sum(axis=1), 1e-300), 0, 1)
    return float(np.linalg.norm(offsets - shares[..., None] * chords, axis=2).min(axis=1).max())
