"""How the paper's matrices change when K moves along a direction E. A prime marks that derivative:

X′ = FᵀX′F + EᵀM + MᵀE        H′ = BᵀX′B
Y′ = FY′Fᵀ − BEYFᵀ − FYEᵀBᵀ   M′ = HE − BᵀX′F

These run on NumPy, and E may be a stack of directions.
"""

import numpy as np

from flows.closed_loop import ClosedLoop, lazy
from flows.numerics import lyapunov
from flows.numerics.types import Floats

# Derivatives in the eigenvectors of F are used where they reproduce X and Y to this, each entry against its diagonal.
MODAL_ERROR = 1e-6


def _plus_transpose(Z: Floats) -> Floats:
    return Z + Z.mT


class Linearization:
    """Solves the equations for X′ and Y′ at one gain, exactly, by the series of the kernel."""

    def __init__(self, loop: ClosedLoop) -> None:
        self.loop = loop
        self.B = loop.B_times(np.eye(len(loop.K)))

    def along(self, E: Floats) -> "Derivative":
        return Derivative(self, E)

    @lazy
    def powers(self) -> list[Floats]:
        return lyapunov.powers(self.loop.F, self.loop.W, self.loop.plant.Sigma)

    def Bt_dX(self, E: Floats) -> Floats:
        """BᵀX′."""
        return self.B.T @ lyapunov.series([P.T for P in self.powers], _plus_transpose(self.loop.M.T @ E))

    def L_dY(self, L: Floats, E: Floats) -> Floats:
        """LY′, for any L."""
        loop = self.loop
        return -L @ lyapunov.series(self.powers, _plus_transpose(self.B @ (E @ loop.Y @ loop.F.T)))


class ModalLinearization(Linearization):
    """The same with F = VΛV⁻¹, where each equation is a product with Γᵢⱼ = 1/(1 − λᵢλⱼ). All transposes are plain.

    A derivative then costs O(mn²) and not O(n³), but is only as accurate as V is well conditioned.
    """

    def __init__(self, loop: ClosedLoop) -> None:
        super().__init__(loop)
        poles, self.V = np.linalg.eig(loop.F)
        self.inverse = np.linalg.inv(self.V)
        self.Gamma = 1 / (1 - np.outer(poles, poles))
        self.modal_B, self.modal_M = self.inverse @ self.B, loop.M @ self.V
        self.modal_YFt = (poles[:, None] * self.inverse @ loop.Y).T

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
        Y = V @ (self.Gamma * (inverse @ loop.plant.Sigma @ inverse.T)) @ V.T
        return _agree(X, loop.X) and _agree(Y, loop.Y)


def _agree(rough: Floats, exact: Floats) -> bool:
    diagonal = np.abs(exact.diagonal())
    root = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max()))
    return bool((np.abs(rough - exact) <= MODAL_ERROR * np.outer(root, root)).all())


def rough_linearization(loop: ClosedLoop) -> Linearization:
    """The quicker of the two, for derivatives that only steer an iteration. A Jordan block in F gets the exact one."""
    exact = Linearization(loop)
    m, n = loop.K.shape
    if 2 * m > n:  # with so many inputs, the complex products cost as much as the series
        return exact
    try:
        modal = ModalLinearization(loop)
    except np.linalg.LinAlgError:
        return exact
    return modal if modal.is_accurate() else exact


class Derivative:
    """M′, H′ and Y′ along E, under the names of the matrices themselves. Each is computed only if it is read."""

    def __init__(self, linearization: Linearization, E: Floats) -> None:
        self.linearization, self.loop, self.E = linearization, linearization.loop, E

    @lazy
    def M(self) -> Floats:
        return self.loop.H @ self.E - self._BtX @ self.loop.F

    @lazy
    def H(self) -> Floats:
        return self._BtX @ self.linearization.B

    @lazy
    def Y(self) -> Floats:
        return self.linearization.L_dY(np.eye(len(self.loop.F)), self.E)

    @lazy
    def gradient(self) -> Floats:
        """The Hessian's action, 2M′Y + 2MY′."""
        return 2 * (self.M @ self.loop.Y + self.linearization.L_dY(self.loop.M, self.E))

    @lazy
    def _BtX(self) -> Floats:
        return self.linearization.Bt_dX(self.E)
