"""The paper's matrices at one gain, on NumPy or on JAX. `dynamics` has those of other plants."""

from typing import Any

from flows.dynamics.base import Dynamics
from flows.lazy import lazy
from flows.lyapunov import doubling
from flows.numerics.linalg import symmetric
from flows.plant import Plant
from flows.runtime.backend import namespace, transposed
from flows.types import Array


class Matrices:
    """Each is computed when it is first read, in the coordinates that the plant comes in.

    Where those lose too many digits, NumPy raises `Cancellation`. `ClosedLoop` then tries better ones.
    """

    def __init__(
        self, plant: Plant, K: Array, *, together: bool = False, accuracy: Any = None, near: Any = None
    ) -> None:
        self.plant, self.K, self.together, self.accuracy = plant, K, together, accuracy
        self._near = near

    def B_times(self, Z: Array) -> Array:
        return Z if self.plant.B is None else self.plant.B @ Z

    def Bt_times(self, Z: Array) -> Array:
        return Z if self.plant.B is None else transposed(self.plant.B) @ Z

    @lazy
    def F(self) -> Array:
        """(n, n): A − BK."""
        return self.plant.closed(self.K)

    @lazy
    def dynamics(self) -> Dynamics:
        """The plant's, under this gain."""
        return self.plant.dynamics.under(self._gain)

    @lazy
    def X(self) -> Array:
        """(n, n): the value matrix, in discrete time X = FᵀXF + W."""
        X, _ = self._both if self.together else self._solve(self.W, None)
        return symmetric(X)

    @lazy
    def Y(self) -> Array:
        """(n, n): the state covariance, in discrete time Y = FYFᵀ + Σ."""
        _, Y = self._both if self.together else self._solve(None, self.source)
        return symmetric(Y)

    @lazy
    def H(self) -> Array:
        """(m, m): in discrete time R + BᵀXB. A continuous controller with states, whose R is singular, has R + τP."""
        if self.plant.time_constant is not None:
            return self.plant.R + self.plant.time_constant * self.P
        R = namespace(self.K).eye(len(self.K)) if self.plant.R is None else self.plant.R
        H = R + self.dynamics.equations.input_cost(lambda: self.Bt_times(self._BtX.T))
        return H + self.dynamics.added_to_H(lambda: self.X)

    @property
    def M_slope(self) -> Array:
        """(m, m): how M changes with the state gain while X is held. That is H, without any τ."""
        return self.H if self.plant.time_constant is None else self.plant.R

    @lazy
    def M(self) -> Array:
        """(m, n): in discrete time RK − Nᵀ − BᵀXF."""
        M = self._RK - self.dynamics.equations.advanced(self._BtX, self.F) - self.dynamics.added_to_M(lambda: self.X)
        return M if self.plant.N is None else M - self.plant.N.T

    @lazy
    def cost(self) -> Array:
        """f = Tr(XΣ), and with noisy sensors Tr(XΣ) + Tr(KᵀPKV)."""
        cost = (self.X * self.plant.Sigma).sum()
        return cost if self.plant.V is None else cost + (self.P * self.jitter).sum()

    @lazy
    def gradient(self) -> Array:
        """∇f = 2MY, in the shape of K. Under a structure it is mask ∘ 2MYCᵀ, and noisy sensors add 2PKV."""
        gradient, structure = 2 * self.M @ self.Y, self.plant.structure
        if structure is None:
            return gradient
        return structure.restrict(gradient, None if structure.V is None else 2 * self.P @ self.K @ structure.V)

    @lazy
    def S(self) -> Array:
        """(p, p): the covariance of what is fed back, CYCᵀ + V. Without outputs it is Y."""
        return self.Y if self.plant.C is None else symmetric(self.plant.any_structure.covariance(self.Y))

    @lazy
    def jitter(self) -> Array:
        """(m, m): KVKᵀ, the covariance of the sensors' noise as it reaches the inputs."""
        return self.K @ self.plant.V @ self.K.T

    @lazy
    def source(self) -> Array:
        """(n, n): what drives Y. It is Σ, and with noisy sensors Σ + BKVKᵀBᵀ."""
        Sigma = self.plant.Sigma
        return Sigma if self.plant.V is None else Sigma + symmetric(self.B_times(self.B_times(self.jitter).T))

    @lazy
    def P(self) -> Array:
        """(m, m): the price of white noise in the inputs. It is H in discrete time, and BᵀXB in continuous time."""
        return self.H if self.dynamics.clock.has_steps else self.Bt_times(self._BtX.T)

    @lazy
    def W(self) -> Array:
        """(n, n): the stage cost under K, Q + KᵀRK − NK − KᵀNᵀ."""
        W = self.plant.Q + transposed(self._gain) @ self._RK
        return W if self.plant.N is None else W - 2 * symmetric(self.plant.N @ self._gain)

    def is_stable(self, *most_rounds: int) -> Array:
        return self.dynamics.is_stable(self.F, *most_rounds)

    @lazy
    def _gain(self) -> Array:
        return self.plant.state_gain(self.K)

    @lazy
    def _RK(self) -> Array:
        return self._gain if self.plant.R is None else self.plant.R @ self._gain

    @lazy
    def _BtX(self) -> Array:
        return self.Bt_times(self.X)

    @lazy
    def _both(self) -> tuple[Array, Array]:
        return self._solve(self.W, self.source)

    def _solve(self, W: Array | None, S: Array | None) -> tuple[Array, Array]:
        return self.dynamics.solve(self._kernel, self.F, W, S)

    def _kernel(self, F: Array, W: Array | None, S: Array | None) -> tuple[Array, Array]:
        if self.accuracy is None:
            return doubling.solve(F, W, S)
        if self._near is not None and (S is None or self._near[1] is not None):
            return doubling.corrected(F, W, S, self.accuracy, self._near)
        return doubling.approximate(F, W, S, self.accuracy)
