"""A flow integrated again, for samples at other times."""

import numpy as np

from flows.fields.base import innermost
from flows.fields.langevin import has_noise
from flows.integrate import integrate
from flows.runtime.strategy import is_ours
from flows.storage.archive import SavedField
from flows.trajectory import Status, Trajectory, start_of
from flows.types import Floats

SAME_FLOW = 300  # times the run's rtol: two runs that agree to this are of one flow
COMPARED = 8  # samples of the run at which that is checked


def resampled(run: Trajectory, ts: Floats, rtol: float = 1e-8) -> Trajectory | None:
    """At these times and perhaps a few more. None if its field or its start is not at hand.

    A user's field may read variables that have changed since, so it must first give some of the run's own samples.
    """
    start = start_of(run)
    if start is None or not _can_repeat(run):
        return None
    known = np.arange(0 if is_ours(run.field) else run.t.searchsorted(ts[-1], "right"))
    known = known[:: -max(len(known) // COMPARED, 1)]
    solver = "explicit" if run.settings["solver"] == "explicit" else "auto"  # that one has been compiled
    fine = integrate(run.problem, run.field, start, ts=np.union1d(ts, run.t[known]), rtol=rtol, solver=solver)
    if fine.status is not Status.reached_end:
        return None
    allowed = SAME_FLOW * max(run.stats.get("loosened_rtol", run.settings["rtol"]), rtol) * np.abs(run.K).max()
    return fine if (np.abs(fine.K[fine.t.searchsorted(run.t[known])] - run.K[known]) <= allowed).all() else None


def solver_times(run: Trajectory) -> Floats:
    """The ends of the solver's steps, between which a flow runs nearly straight. The run's own if it has those."""
    start = start_of(run)
    if run.settings.get("ts") is None or start is None or not _can_repeat(run):
        return run.t
    return integrate(run.problem, run.field, start, t_end=run.t[-1]).t


def _can_repeat(run: Trajectory) -> bool:
    """A path with noise is no smoother for more samples."""
    return not (isinstance(innermost(run.field), SavedField) or has_noise(run.field))
