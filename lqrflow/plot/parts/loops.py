"""The closed loops that a plot of poles or of a response shows: that of one gain, or those along a run."""

import numpy as np
from numpy.typing import ArrayLike

from discretize.compare import Comparison
from flows.analysis.evaluate import Evaluation, problem_of
from flows.analysis.response import Response
from flows.design.optimum import optimum
from flows.problem import Problem, as_gain
from flows.trajectory import DONE, Trajectory
from flows.types import Floats
from flows.validation.errors import InputError
from lqrflow.plot.parts.runs import smooth

Source = Problem | Evaluation | Response | Trajectory | Comparison


def gains_of(source: Source, K: ArrayLike | None) -> tuple[Problem, Floats, str]:
    """The problem, the gains from the first to the last, and what to call the last."""
    if isinstance(source, Problem):
        return source, (optimum(source).K if K is None else as_gain(source, "K", K))[None], "closed loop"
    if not isinstance(source, Source):
        raise InputError(f"source is a {type(source).__name__}. Pass a problem, an evaluation, a response or a run.")
    if K is not None:
        raise InputError(f"A {type(source).__name__} brings its own gain. Leave out K, and pass x0 by name.", "K")
    if isinstance(source, Evaluation | Response):
        return problem_of(source) if isinstance(source, Evaluation) else source.problem, source.K[None], "closed loop"
    run = source.steps if isinstance(source, Comparison) else smooth(source)
    return run.problem, run.K, "end" if run.status in DONE else "end (not converged)"


def evenly(gains: Floats, count: int) -> Floats:
    """About so many, at even distances along their path, with both ends."""
    lengths = np.append(0, np.linalg.norm(np.diff(gains, axis=0), axis=(1, 2)).cumsum())
    picked = np.searchsorted(lengths, np.linspace(0, lengths[-1], count)[:-1])
    return gains[np.unique([*picked, len(gains) - 1])]
