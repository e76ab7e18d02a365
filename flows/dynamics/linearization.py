"""How X and Y change when K moves along a direction E, or along each of a stack. A prime marks that derivative:

    X′ = FᵀX′F + EᵀM + MᵀE        Y′ = FY′Fᵀ − BEYFᵀ − FYEᵀBᵀ

That is for discrete time, and the plant's `equations` adapt it. Noisy sensors add BEVKᵀBᵀ and its transpose to the
source of Y′. It runs on NumPy, and each `loop` is a `ClosedLoop`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from flows.lazy import lazy
from flows.lyapunov import doubling
from flows.types import Floats

# Derivatives in the eigenvectors of F are used where they reproduce X and Y to this, each entry against its diagonal.
MODAL_ERROR = 1e-6


def plus_transpose(Z: Floats) -> Floats:
    return Z + Z.mT


class Linearization:
    """Solves the equations for X′ and Y′ at one gain, exactly, by the series of the kernel."""

    def __init__(self, loop: Any) -> None:
        self.loop, self.equations, self.B = loop, loop.dynamics.equations, loop.plant.input_matrix
        self.YFt = self.equations.advanced(loop.Y, loop.F.T)
        if (V := loop.plant.V) is not None:  # `L_dY` then takes the change of K, and not that of KC
            self.YFt = loop.plant.C @ self.YFt - V @ loop.K.T @ self.B.T

    @lazy
    def _series(self) -> tuple[list[Floats], Floats]:
        """The powers of the equivalent discrete loop, and the G that transforms its sources."""
        F, G = self.equations.as_discrete(self.loop.F)
        G = np.eye(len(F)) if G is None else G
        return doubling.powers(F), G

    def Bt_dX(self, E: Floats) -> Floats:
        """BᵀX′."""
        powers, G = self._series
        return self.B.T @ doubling.series([P.T for P in powers], plus_transpose((self.loop.M @ G).T @ (E @ G)))

    def L_dY(self, L: Floats, E: Floats) -> Floats:
        """LY′, for any L."""
        powers, G = self._series
        return -L @ doubling.series(powers, plus_transpose(G @ self.B @ (E @ self.YFt @ G.T)))

    def in_M(self, Bt_dX: Floats) -> Floats:
        """What X′ takes from M′."""
        return self.equations.advanced(Bt_dX, self.loop.F)

    def in_H(self, Bt_dX: Callable[[], Floats]) -> Floats:
        return self.equations.input_cost(lambda: Bt_dX() @ self.B)


class ModalLinearization(Linearization):
    """The same with F = VΛV⁻¹, where each equation is a product with some Γ, entry by entry.

    All transposes are plain. A derivative then costs O(mn²) and not O(n³), but is
    only as accurate as V is well conditioned.
    """

    def __init__(self, loop: Any) -> None:
        super().__init__(loop)
        poles, self.V = np.linalg.eig(loop.F)
        self.inverse = np.linalg.inv(self.V)
        self.Gamma = self.equations.modal_gains(poles)
        self.modal_B, self.modal_M = self.inverse @ self.B, loop.M @ self.V
        self.modal_YFt = self.YFt @ self.inverse.T

    def Bt_dX(self, E: Floats) -> Floats:
        modal_dX = self.Gamma * plus_transpose(self.modal_M.T @ (E @ self.V))
        return (self.modal_B.T @ modal_dX @ self.inverse).real

    def L_dY(self, L: Floats, E: Floats) -> Floats:
        modal_dY = self.Gamma * plus_transpose(self.modal_B @ (E @ self.modal_YFt))
        return -(L @ self.V @ modal_dY @ self.V.T).real

    def is_accurate(self) -> bool:
        """Whether the eigenvectors give the X and Y that the kernel has found."""
        loop, V, inverse = self.loop, self.V, self.inverse
        X = inverse.T @ (self.Gamma * (V.T @ loop.W @ V)) @ inverse
        Y = V @ (self.Gamma * (inverse @ loop.source @ inverse.T)) @ V.T
        return _agree(X, loop.X) and _agree(Y, loop.Y)


def _agree(rough: Floats, exact: Floats) -> bool:
    diagonal = np.abs(exact.diagonal())
    root = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max()))
    return bool((np.abs(rough - exact) <= MODAL_ERROR * np.outer(root, root)).all())


def quickest_linearization(loop: Any) -> Linearization:
    """The modal one where it is accurate, as it is not at a Jordan block."""
    if 2 * len(loop.K) <= len(loop.F):  # with more inputs, complex products cost as much as the series
        with suppress(np.linalg.LinAlgError):
            if (modal := ModalLinearization(loop)).is_accurate():
                return modal
    return Linearization(loop)
