"""Stationary points of f under a mask, by Newton's method. They measure a projected run, as K* does others."""

from collections.abc import Callable

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.derivatives import rough_linearization
from flows.design.linesearch import backtrack
from flows.numerics.kronecker import Kronecker
from flows.numerics.types import EPS, TINY, Floats, Mask
from flows.plant import Plant

MAX_NEWTON_STEPS = 200
SUFFICIENT_DECREASE = 1e-4  # so little that the full Newton step passes near a minimum
# Relative steps. One below the first is rounding, and so is one below the second that has not halved.
NEGLIGIBLE_STEP, QUADRATIC_STEP = 1e-14, 1e-7

CG_RESIDUAL = 1e-4  # relative, at which conjugate gradients stop: each Newton step then gains four digits at most
CG_STEPS, CG_STEPS_PER_ENTRY = 20, 3  # one per entry would do in exact arithmetic


def _preconditioner(loop: ClosedLoop, mask: Mask) -> Callable[[Floats], Floats]:
    """About the inverse of 2H ⊗ Y on the free entries, worked out with the units of H and Y removed."""
    h, y = np.sqrt(loop.H.diagonal()), np.sqrt(np.maximum(loop.Y.diagonal(), EPS**2 * loop.Y.max()))
    scale = np.outer(h, y)
    inverse = Kronecker(loop.H / np.outer(h, h), loop.Y / np.outer(y, y), mask).function(lambda h, y: 0.5 / (h * y))
    return lambda E: inverse(E / scale) / scale


def _newton_direction(loop: ClosedLoop, mask: Mask) -> tuple[Floats, bool]:
    """Conjugate gradients, cut short at negative curvature. Also whether they solved the system."""
    linearization, precondition = rough_linearization(loop), _preconditioner(loop, mask)
    step, residual = np.zeros_like(loop.K), -loop.gradient * mask
    search = precondition(residual)
    square = np.vdot(residual, search)
    goal = CG_RESIDUAL**2 * square
    for iteration in range(CG_STEPS + CG_STEPS_PER_ENTRY * int(mask.sum())):
        if square <= goal:
            return step, True
        product = linearization.along(search).gradient * mask
        curvature = np.vdot(search, product)
        if not curvature > 0:
            return (step if iteration else search), False
        step = step + square / curvature * search
        residual = residual - square / curvature * product
        downhill = precondition(residual)
        square, previous = np.vdot(residual, downhill), square
        search = downhill + square / previous * search
    return step, False


@np.errstate(all="ignore")
def descend(plant: Plant, K: Floats, mask: Mask, max_steps: int = MAX_NEWTON_STEPS) -> tuple[Floats, Floats]:
    """A stationary gain downhill from K, and its uncertainty: the last Newton step, or inf if there was none."""
    uncertainty, previous = np.full_like(K, np.inf), np.inf
    for _ in range(max_steps):
        loop = ClosedLoop(plant, K, together=True)
        if not np.isfinite(loop.gradient).all():
            break
        step, solved = _newton_direction(loop, mask)
        uncertainty = step if solved else np.full_like(K, np.inf)
        eta = backtrack(loop, step, first=1.0, shrink=0.5, decrease=SUFFICIENT_DECREASE)
        if eta == 0:
            break
        weights = 2 * np.outer(loop.H.diagonal(), loop.Y.diagonal())
        gain_square = np.sum(weights * K**2) + EPS**2 * loop.cost + TINY  # the cost stands in where K = 0
        size = np.sqrt(np.sum(weights * step**2) / gain_square)
        K = K + eta * step
        if size < NEGLIGIBLE_STEP or previous / 2 < size < QUADRATIC_STEP:
            break
        previous = size
    return K, uncertainty
