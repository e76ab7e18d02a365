"""Coordinates z = Tx in which a closed loop is a contraction, for plants whose own coordinates lose digits.

The plant is carried over with thirty digits and rounded only then, so the change itself costs none. What is fed back
changes its coordinates too, as far as a mask allows.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from flows.dynamics.base import Dynamics
from flows.lyapunov.cancellation import (
    MOST_CANCELLATION,
    Cancellation,
    contracting_factor,
    has_ill_conditioned_poles,
    rounding_growth,
)
from flows.numerics.extended import Extended, inverse_of_triangular
from flows.numerics.linalg import symmetric
from flows.numerics.spectra import norm
from flows.plant import Plant
from flows.types import EPS, Array, Floats

MOST_PASSES = 8  # each gains several digits; a loop that needs more is beyond any gain in float64
WELL_SUITED = MOST_CANCELLATION / 300  # leaves room for the gains nearby
MOST_SHRINKAGE = 30  # a gain that has shrunk by this factor would lose digits in the coordinates of the larger one
OTHER_UNITS = 1.3  # no power of two, so that every number is rounded differently


class Frame(NamedTuple):
    """A plant in other coordinates. The gain K is there `gain + (K − anchor)·inward`."""

    plant: Plant
    T: Any  # (n, n)
    inverse: Any
    anchor: Any  # (m, p): the gain for which T was chosen
    gain: Any  # the same in these coordinates
    inward: Any  # (p, p)
    outward: Any  # its inverse

    def gain_of(self, K: Array) -> Array:
        return self.gain + (K - self.anchor) @ self.inward

    def rounding(self) -> float:
        """The relative error of the gain in these coordinates that comes from rounding it in the user's."""
        return EPS * norm(np.abs(self.anchor) @ np.abs(self.inward)) / (norm(self.gain) or 1.0)

    def suits(self, K: Array) -> bool:
        """Compiled code has no other coordinates to turn to."""
        if type(K) is not np.ndarray:
            return True
        units = np.abs(self.inward).sum(axis=1)
        return bool((np.abs(self.anchor) @ units).sum() <= MOST_SHRINKAGE * (np.abs(K) @ units).sum())


class Coordinates:
    """z = Tx for an upper triangular T, applied with thirty digits."""

    def __init__(self, T: Floats) -> None:
        self.T, self.inverse = T, inverse_of_triangular(T)

    def in_other_units(self) -> Coordinates:
        """As good as these, but rounded differently, for an estimate of the error."""
        return Coordinates(self.T * np.geomspace(OTHER_UNITS, OTHER_UNITS**2, len(self.T))[:, None])

    def similar(self, A: Floats | Extended) -> Extended:
        return self.T @ (A @ self.inverse)

    def inputs(self, B: Floats | Extended) -> Extended:
        return self.T @ Extended.of(B)

    def outputs(self, C: Floats | Extended) -> Extended:
        return C @ self.inverse

    def weight(self, Q: Floats) -> Extended:
        return self.inverse.T @ (Q @ self.inverse)


@np.errstate(all="ignore")
def suited_coordinates(plant: Plant, K: Floats) -> Coordinates:
    """Those of a contraction, if K stabilizes. Rounding spoils a first guess, so each pass improves the last."""
    from scipy.linalg import matrix_balance

    F = np.nan_to_num(plant.closed(K))
    gain = Extended(K) if plant.C is None else Extended(K) @ plant.C
    _, (units, _) = matrix_balance(F, permute=False, separate=True)
    coordinates, F = Coordinates(np.diag(1 / units)), F / units[:, None] * units
    for _ in range(MOST_PASSES):
        try:
            F = plant.dynamics.equations.as_discrete(F)[0]
        except Cancellation:  # rounding has made F singular, and any scaling down will do
            F = F / np.abs(F).max() ** 0.5
        if not np.isfinite(F).all() or rounding_growth(F)[1] < WELL_SUITED:
            break
        T = contracting_factor(F) @ coordinates.T
        if not (np.isfinite(T).all() and T.diagonal().all()):
            break
        coordinates = Coordinates(T)
        feedback = coordinates.inputs(plant.input_matrix) @ coordinates.outputs(gain)
        F = (coordinates.similar(plant.A) - feedback).high
    return coordinates


@np.errstate(all="ignore")
def frame_at(plant: Plant, K: Floats, z: Coordinates | None = None) -> Frame:
    z = z or suited_coordinates(plant, K)
    structure, inward, outward = None, z.inverse, z.T
    if plant.structure is not None:
        C, inward, outward = _outputs_in(z, plant)
        structure = plant.structure._replace(C=C)
    inner = Plant(
        dynamics=plant.dynamics.transformed(lambda A: z.similar(A).high, lambda B: z.inputs(B).high),
        A=z.similar(plant.A).high,
        B=z.inputs(plant.input_matrix).high,
        Q=symmetric(z.weight(plant.Q).high),
        R=plant.R,
        N=None if plant.N is None else z.outputs(plant.N.T).high.T,
        Sigma=symmetric((z.inputs(plant.Sigma) @ z.T.T).high),
        structure=structure,
    )
    return Frame(inner, z.T, z.inverse.high, K, (K @ inward).high, inward.high, outward)


def _outputs_in(z: Coordinates, plant: Plant) -> tuple[Floats, Extended, Floats]:
    """C in these coordinates, and the maps of the gain there and back.

    Outputs that the mask treats alike may mix, and become orthonormal. Dependent or noisy ones stay as they are, and
    so does all that a controller with states reads.
    """
    C = z.outputs(plant.output_matrix)
    factor = np.eye(len(C))
    may_mix = plant.any_structure.null_projectors is None and plant.V is None and not plant.has_controller_states
    for pattern in np.unique(plant.free.T, axis=0) if may_mix else ():
        alike = (pattern == plant.free.T).all(axis=1)
        if pattern.any():
            factor[np.ix_(alike, alike)] = np.linalg.qr(C.high[alike].T, mode="r")
    inverse = inverse_of_triangular(factor).T
    return (inverse @ C).high, Extended(factor.T), inverse.high


def similar_loop(plant: Plant, K: Array) -> tuple[Dynamics, Array]:
    """The dynamics under K, and A − BK in coordinates in which its eigenvalues can be computed."""
    F = plant.closed(K)
    if type(F) is np.ndarray and has_ill_conditioned_poles(F, plant.edge):
        frame = frame_at(plant, K)
        plant, K, F = frame.plant, frame.gain, frame.plant.closed(frame.gain)
    return plant.dynamics_under(K), F
