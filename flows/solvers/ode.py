"""Set a flow's tolerances and first step from the spectra of X, Y and H at its start and its limit."""

import math

import numpy as np

from flows.rates import rate_range
from flows.runs.run import Run
from flows.solvers.settings import Settings
from flows.solvers.solver import ODE
from flows.validation.errors import InputError
from flows.validation.weights import extreme_eigenvalues

BENIGN_CONDITION = 3e3


def plan(run: Run, settings: Settings) -> ODE:
    field, norm = run.field, run.norm
    (X0, Y0, H0), (X, Y, H) = ([extreme_eigenvalues(S) for S in (e.X, e.Y, e.H)] for e in (run.start, run.limit))
    s = extreme_eigenvalues(run.problem.Sigma)[0]
    slowest, fastest = rate_range(field, H, Y) or (0.0, 0.0)
    first = (rate_range(field, H0, Y0) or (0.0, 2 * H0[1] * max(Y0[1], 1)))[1]
    if not 1e-250 < first < 1e250:
        raise InputError(
            f"The {field.label} field has a rate of {first:.1g} at K0, beyond float64. "
            "Lower gamma, or rescale Sigma and the weights."
        )
    # Near the edge of the stabilizing set, where Y is large, the field changes faster than its rates say.
    first_step = 0.3 * s / Y0[1] / first
    spans = (X0, X, H0, H, (s, Y0[1]), (s, Y[1]))
    well_conditioned = all(
        max(high / BENIGN_CONDITION, 1e-9) < low < 1e9 for low, high in spans
    )  # 1e±9 is safe in float32

    # A run to convergence must be able to resolve `tol`.
    sizes = np.minimum(norm.scale, norm.size / math.sqrt(norm.entries))
    loosest = math.inf if settings.timed else settings.tol / 100
    rtol = max(min(settings.rtol, loosest), 1e-14)
    atol = rtol * sizes if settings.atol is None else np.clip(settings.atol, 1e-16 * sizes, loosest * sizes)
    return ODE(run.plant, field, rtol, atol, first_step, slowest, fastest, well_conditioned)
