"""The directions by which a descent under a structure moves, and is judged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flows.calculus.curvature import curvature_at
from flows.calculus.derivatives import derivatives
from flows.closed_loop import ClosedLoop
from flows.numerics.kronecker import Kronecker
from flows.types import EPS, TINY, Floats

NO_CURVATURE = 1e-7  # relative to the quasi-Newton metric; less may be rounding
NO_SLOPE = 1e-9  # relative; along a direction with no curvature, less is not followed
LITTLE_CURVATURE = 1e-2  # as on the way to an infinite gain

WHOLE_HESSIAN_UP_TO = 150  # free entries; beyond, conjugate gradients are quicker than the whole Hessian
CG_RESIDUAL = 1e-4  # relative, at which they stop: each Newton step then gains four digits at most
CG_STEPS, CG_STEPS_PER_ENTRY = 20, 3  # one per entry would do in exact arithmetic
RIDGE = 1e-12  # on the unit diagonal of S in the preconditioner, which dependent outputs would make singular


class Directions(NamedTuple):
    """Changes of the gain. G is the quasi-Newton metric 2H ⊗ S."""

    newton: Floats
    steepest: Floats  # −G⁻¹∇f
    flat: Floats  # the part of K along which the cost has little curvature
    is_convex: bool
    slope: float  # the length of the gradient in G⁻¹, relative to the cost


def directions_at(loop: ClosedLoop) -> Directions:
    inner = loop.inner
    is_large = len(inner.plant.any_structure.rows) > WHOLE_HESSIAN_UP_TO
    newton, steepest, flat, is_convex = (_by_conjugate_gradients if is_large else _by_eigenvectors)(inner)
    # A cross term can cancel the whole cost, but not that of the inputs.
    effort = np.vdot(inner.plant.input_weight @ inner.K, inner.K @ inner.S)
    slope = np.sqrt(abs(np.vdot(inner.gradient, steepest)) / (abs(inner.cost) + abs(effort) + TINY))
    return Directions(loop.outward(newton), loop.outward(steepest), loop.outward(flat), is_convex, float(slope))


def _by_eigenvectors(loop: ClosedLoop) -> tuple[Floats, Floats, Floats, bool]:
    structure, curvature = loop.plant.any_structure, curvature_at(loop)
    # Along a valley of equally good gains, as a change of a compensator's basis makes, the slope is only rounding.
    is_flat = (np.abs(curvature.values) < NO_CURVATURE) & (curvature.slopes**2 < NO_SLOPE**2 * loop.cost)
    curvature = curvature._replace(slopes=np.where(is_flat, 0.0, curvature.slopes))
    flat = curvature.directions[:, np.abs(curvature.values) < LITTLE_CURVATURE]
    flat_part = flat @ (flat.T @ structure.entries(2 * loop.H @ loop.K @ loop.S))
    entries = np.array([curvature.step(loop.cost), -curvature.directions @ curvature.slopes, flat_part])
    newton, steepest, flat_part = structure.gain(entries, loop.K.shape)
    return newton, steepest, flat_part, bool(curvature.values[0] > -NO_CURVATURE)


def _by_conjugate_gradients(loop: ClosedLoop) -> tuple[Floats, Floats, Floats, bool]:
    """Newton's step is cut short at negative curvature. All of K stands in for its flat part."""
    along, precondition = derivatives(loop, rough=True), _preconditioner(loop)
    step, residual = np.zeros_like(loop.K), -loop.gradient
    steepest = search = precondition(residual)
    square = np.vdot(residual, search)
    goal = CG_RESIDUAL**2 * square
    for iteration in range(CG_STEPS + CG_STEPS_PER_ENTRY * int(loop.plant.free.sum())):
        if square <= goal:
            break
        product = along(search).gradient
        curvature = np.vdot(search, product)
        if not curvature > 0:
            return (step if iteration else search), steepest, loop.K, False
        step = step + square / curvature * search
        residual = residual - square / curvature * product
        downhill = precondition(residual)
        square, previous = np.vdot(residual, downhill), square
        search = downhill + square / previous * search
    return step, steepest, loop.K, True


def _preconditioner(loop: ClosedLoop) -> Callable[[Floats], Floats]:
    """About G⁻¹ on the free entries, worked out with the units of H and S removed."""
    h, s = np.sqrt(loop.H.diagonal()), np.sqrt(np.maximum(loop.S.diagonal(), EPS**2 * loop.S.max() + TINY))
    scale, S = np.outer(h, s), loop.S / np.outer(s, s) + RIDGE * np.eye(len(s))
    inverse = Kronecker(loop.H / np.outer(h, h), S, loop.plant.free).function(lambda h, y: 0.5 / (h * y))
    return lambda E: loop.plant.any_structure.effective(inverse(E / scale) / scale)
