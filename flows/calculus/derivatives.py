"""How the paper's matrices change when K moves along a direction E. A prime marks that derivative:

X′ = FᵀX′F + EᵀM + MᵀE        H′ = BᵀX′B
Y′ = FY′Fᵀ − BEYFᵀ − FYEᵀBᵀ   M′ = HE − BᵀX′F

Those are for discrete time, and the plant's `dynamics` adapts them.
Noisy sensors add BEVKᵀBᵀ and its transpose to the source of Y′.
They run on NumPy, and E may be a stack of directions.
"""

from typing import Any

import numpy as np

from flows.closed_loop import ClosedLoop
from flows.lazy import lazy
from flows.lyapunov import doubling, second_moments
from flows.types import Floats

# Derivatives in the eigenvectors of F are used where they reproduce X and Y to this, each entry against its diagonal.
MODAL_ERROR = 1e-6


def _plus_transpose(Z: Floats) -> Floats:
    return Z + Z.mT


class Linearization:
    """Solves the equations for X′ and Y′ at one gain, exactly, by the series of the kernel."""

    def __init__(self, loop: ClosedLoop) -> None:
        self.loop, self.dynamics, self.B = loop, loop.dynamics, loop.plant.input_matrix
        self.YFt = self.dynamics.advanced(loop.Y, loop.F.T)
        if (V := loop.plant.V) is not None:  # `L_dY` then takes the change of K, and not that of KC
            self.YFt = loop.plant.C @ self.YFt - V @ loop.K.T @ self.B.T

    def along(self, E: Floats) -> "Derivative":
        return Derivative(self, E) if self.loop.plant.V is None else DerivativeWithSensorNoise(self, E)

    @lazy
    def _series(self) -> tuple[list[Floats], Floats]:
        """The powers of the equivalent discrete loop, and the G that transforms its sources."""
        F, G = self.dynamics.as_discrete(self.loop.F)
        G = np.eye(len(F)) if G is None else G
        return doubling.powers(F), G

    def Bt_dX(self, E: Floats) -> Floats:
        """BᵀX′."""
        powers, G = self._series
        return self.B.T @ doubling.series([P.T for P in powers], _plus_transpose((self.loop.M @ G).T @ (E @ G)))

    def L_dY(self, L: Floats, E: Floats) -> Floats:
        """LY′, for any L."""
        powers, G = self._series
        return -L @ doubling.series(powers, _plus_transpose(G @ self.B @ (E @ self.YFt @ G.T)))


class ModalLinearization(Linearization):
    """The same with F = VΛV⁻¹, where each equation is a product with some Γ, entry by entry.

    All transposes are plain. A derivative then costs O(mn²) and not O(n³), but is
    only as accurate as V is well conditioned.
    """

    def __init__(self, loop: ClosedLoop) -> None:
        super().__init__(loop)
        poles, self.V = np.linalg.eig(loop.F)
        self.inverse = np.linalg.inv(self.V)
        self.Gamma = self.dynamics.modal_gains(poles)
        self.modal_B, self.modal_M = self.inverse @ self.B, loop.M @ self.V
        self.modal_YFt = self.YFt @ self.inverse.T

    def Bt_dX(self, E: Floats) -> Floats:
        modal_dX = self.Gamma * _plus_transpose(self.modal_M.T @ (E @ self.V))
        return (self.modal_B.T @ modal_dX @ self.inverse).real

    def L_dY(self, L: Floats, E: Floats) -> Floats:
        modal_dY = self.Gamma * _plus_transpose(self.modal_B @ (E @ self.modal_YFt))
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


class NoisyLinearization(Linearization):
    """With noise, each sum runs over all the Fᵢ and Bᵢ."""

    def __init__(self, loop: ClosedLoop) -> None:
        super().__init__(loop)
        noise: Any = self.dynamics.noise
        self.Fs, self.Bs = np.concatenate([loop.F[None], noise[0]]), np.concatenate([self.B[None], noise[1]])

    def along(self, E: Floats) -> "Derivative":
        return NoisyDerivative(self, E)

    def dX(self, E: Floats) -> Floats:
        sources = _plus_transpose(self.loop.M.T @ E)
        return second_moments.solve_stack(self.Fs.mT, sources, second_moments.sizes_of(self.loop.X))

    def L_dY(self, L: Floats, E: Floats) -> Floats:
        sources = _plus_transpose((self.Bs @ (E @ self.loop.Y)[..., None, :, :] @ self.Fs.mT).sum(axis=-3))
        return -L @ second_moments.solve_stack(self.Fs, sources, second_moments.sizes_of(self.loop.Y))


class FramedLinearization(Linearization):
    """That of the loop in the coordinates in which it is solved, seen from the user's."""

    def __init__(self, loop: ClosedLoop, inner: Linearization) -> None:
        self.loop, self.inner = loop, inner

    def along(self, E: Floats) -> "Derivative":
        return FramedDerivative(self, E)


def exact_linearization(loop: ClosedLoop) -> Linearization:
    if (inner := loop.inner) is not loop:
        return FramedLinearization(loop, exact_linearization(inner))
    return Linearization(loop) if loop.dynamics.noise is None else NoisyLinearization(loop)


def rough_linearization(loop: ClosedLoop) -> Linearization:
    """The quicker of the two, for derivatives that only steer an iteration. A Jordan block in F gets the exact one."""
    if (inner := loop.inner) is not loop:
        return FramedLinearization(loop, rough_linearization(inner))
    m, n = len(loop.K), len(loop.F)
    if 2 * m > n or not loop.dynamics.has_modes:  # with so many inputs, complex products cost as much as the series
        return exact_linearization(loop)
    try:
        modal = ModalLinearization(loop)
    except np.linalg.LinAlgError:
        return Linearization(loop)
    return modal if modal.is_accurate() else Linearization(loop)


class Derivative:
    """M′, H′ and S′ along E, under the names of the matrices themselves. Each is computed only if it is read."""

    def __init__(self, linearization: Linearization, E: Floats) -> None:
        self.linearization, self.loop, self.E = linearization, linearization.loop, E
        self._change = self.loop.plant.state_gain(E)

    @lazy
    def M(self) -> Floats:
        return self.loop.M_slope @ self._change - self.linearization.dynamics.advanced(self._BtX, self.loop.F)

    @lazy
    def H(self) -> Floats:
        if (lag := self.loop.plant.lag) is not None:
            return lag * self._BtXB()
        return 0 * self.loop.H + self.linearization.dynamics.input_cost(self._BtXB)

    @lazy
    def S(self) -> Floats:
        C = self.loop.plant.output_matrix
        return self._times_Y(C) @ C.T

    @lazy
    def gradient(self) -> Floats:
        """The Hessian's action, 2M′Y + 2MY′."""
        action = 2 * (self.M @ self.loop.Y + self._times_Y(self.loop.M))
        structure = self.loop.plant.structure
        return action if structure is None else structure.restrict(action, self._direct())

    @lazy
    def _BtX(self) -> Floats:
        return self.linearization.Bt_dX(self._change)

    def _BtXB(self) -> Floats:
        return self._BtX @ self.linearization.B

    def _times_Y(self, L: Floats) -> Floats:
        return self.linearization.L_dY(L, self._change)

    def _direct(self) -> Floats | None:
        return None


class DerivativeWithSensorNoise(Derivative):
    def _times_Y(self, L: Floats) -> Floats:
        return self.linearization.L_dY(L, self.E)

    def _direct(self) -> Floats:
        """(2PKV)′."""
        return 2 * (self._BtXB() @ self.loop.K + self.loop.P @ self.E) @ self.loop.plant.V


class NoisyDerivative(Derivative):
    linearization: NoisyLinearization

    @lazy
    def M(self) -> Floats:
        return self.loop.H @ self._change - (self._BtX @ self.linearization.Fs).sum(axis=-3)

    @lazy
    def H(self) -> Floats:
        return (self._BtX @ self.linearization.Bs).sum(axis=-3)

    @lazy
    def _BtX(self) -> Floats:
        """BᵢᵀX′ for each term."""
        return self.linearization.Bs.mT @ self.linearization.dX(self._change)[..., None, :, :]


class FramedDerivative(Derivative):
    def __init__(self, linearization: FramedLinearization, E: Floats) -> None:
        self.linearization = linearization
        self.E, self.inner = E, linearization.inner.along(linearization.loop.inward(E))
        self.frame: Any = linearization.loop.frame

    @lazy
    def M(self) -> Floats:
        return self.inner.M @ self.frame.T

    @lazy
    def H(self) -> Floats:
        return self.inner.H

    @lazy
    def S(self) -> Floats:
        return self.frame.inward @ self.inner.S @ self.frame.inward.T

    @lazy
    def gradient(self) -> Floats:
        return self.inner.gradient @ self.frame.inward.T
