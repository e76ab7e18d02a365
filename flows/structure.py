"""Which gains are allowed: u = −KCx, with K zero off a mask. Either of C and the mask may be absent.

Every matrix of the paper is then taken at the state gain KC. The gradient is mask ∘ 2MYCᵀ, and the
covariance of the outputs, S = CYCᵀ, takes the place of Y in each metric.

A controller with states is such a gain on a larger plant, which `plant.with_controller` makes.
"""

from typing import Any, NamedTuple

import numpy as np

from flows.numerics.linalg import solve_definite, square_root, times_power
from flows.runtime.backend import namespace
from flows.types import Array, Floats, Mask

DEPENDENT = 1e-10  # rows of C that are independent by less than this would make S singular in float64


class Structure(NamedTuple):
    C: Any  # (p, n)
    mask: Any  # (m, p)
    rows: Any  # of the free entries
    columns: Any  # of the same
    idle: Any  # (m, p, p): for each row of K, the projector on changes that do nothing, if rows of C are dependent
    V: Any = None  # (p, p): the covariance of the sensors' noise
    # (2, r): for each way to change the coordinates of a controller's states, which gets a share of which other.
    # They are counted from the end of K. No such change alters the cost.
    turns: Any = None
    lag: Any = None  # τ: the time that stands in for a step in the metrics of a continuous controller

    def covariance(self, Y: Array) -> Array:
        """S, of what is fed back."""
        S = Y if self.C is None else self.C @ Y @ self.C.T
        if self.V is None:
            return S
        return S + (self.V if self.lag is None else self.V / self.lag)

    def level_directions(self, K: Array) -> Array:
        """(free entries, r): how K moves under each of the `turns`."""
        (m, p), (i, j) = K.shape, self.turns[:, None]
        rows, columns = self.rows[:, None], self.columns[:, None]
        return (rows == m + i) * K[m + j, columns] - (columns == p + j) * K[rows, p + i]

    def state_gain(self, K: Array) -> Array:
        return K if self.C is None else K @ self.C

    def restrict(self, Z: Array, direct: Array = None) -> Array:
        """From a derivative by the state gain to one by K. `direct` is a part that is by K already."""
        Z = Z if self.C is None else Z @ self.C.T
        Z = Z if direct is None else Z + direct
        return self.effective(Z if self.mask is None else namespace(Z).where(self.mask, Z, 0.0))

    def effective(self, V: Array) -> Array:
        """V without the part that does not change KC. Rounding there never decays, and would hold up a solver."""
        return V if self.idle is None else V - namespace(V).einsum("...ij,ijk->...ik", V, self.idle)

    def entries(self, K: Array) -> Array:
        """The free ones, of a gain or a stack."""
        return K[..., self.rows, self.columns]

    def gain(self, entries: Array, shape: tuple[int, ...]) -> Array:
        """The gain, or the stack of gains, with these free entries."""
        if namespace(entries) is not np:
            return namespace(entries).zeros(shape).at[self.rows, self.columns].set(entries)
        K = np.zeros((*entries.shape[:-1], *shape[-2:]))
        K[..., self.rows, self.columns] = entries
        return K

    def matrix(self, L: Array, P: Array) -> Array:
        """The metric Tr(VᵀLVP) over the free entries, with its `padding`."""
        return L[self.rows][:, self.rows] * P[self.columns][:, self.columns] + self.padding(L, P)

    def padding(self, L: Array, P: Array) -> Array:
        """What makes that matrix definite where some changes do nothing. It alters no direction but those."""
        if self.idle is None:
            return 0.0
        rows, columns = self.rows[:, None], self.columns[:, None]
        idle = namespace(P).where(rows == rows.T, self.idle[rows, columns, columns.T], 0.0)
        return idle * L[rows, rows] * P.diagonal().mean()

    def padded(self, S: Array) -> Array:
        """The same for S itself, where there is no mask."""
        return S if self.idle is None else S + self.idle[0] * S.diagonal().mean()

    def solve(self, L: Array, S: Array, gamma: Any, Z: Array) -> Array:
        """The allowed V for which LVS^γ equals Z on the free entries, and the shortest such. None is L = I."""
        xp = namespace(S)
        if self.mask is None:
            V = times_power(Z, self.padded(S), -gamma)
            return V if L is None else solve_definite(L, V)
        P = times_power(xp.eye(len(S)), S, gamma)
        L = xp.eye(len(self.mask)) if L is None else L
        entries = self.entries(Z)
        solved = solve_definite(self.matrix(L, P), xp.atleast_2d(entries).T)
        return self.gain(solved.T.reshape(entries.shape), Z.shape)


def structure_of(C: Floats | None, mask: Mask | None, shape: tuple[int, int], V: Floats | None = None) -> Structure:
    free = np.ones(shape, bool) if mask is None else mask
    rows, columns = np.nonzero(free)
    idle = None
    if C is not None:
        sources = C if V is None else np.hstack([C, square_root(V)])  # twin sensors still differ by their noise
        idle = np.array([_idle_changes(sources, row) for row in (free[:1] if mask is None else free)])
        idle = np.broadcast_to(idle, (shape[0], *idle.shape[1:])) if idle.any() else None
    return Structure(C, None if free.all() else mask, rows, columns, idle, V)


def turns_within(free: Mask, order: int) -> Any:
    """Those of a controller with so many states that keep its gain on this pattern."""
    states = range(-order, 0)
    pairs = [(i, j) for i in states for j in states if (free[i] >= free[j]).all() and (free[:, j] >= free[:, i]).all()]
    return np.transpose(pairs)


def _idle_changes(C: Floats, free: Mask) -> Floats:
    """The projector on the combinations of these outputs that are always zero. Their units do not decide the rank."""
    lengths = np.linalg.norm(C[free], axis=1)
    lengths = np.where(lengths > 0, lengths, 1.0)
    projector = np.zeros((len(C), len(C)))
    if free.any():
        combinations, values, _ = np.linalg.svd(C[free] / lengths[:, None])
        rank = int(np.sum(values > DEPENDENT * values.max()))
        basis = np.linalg.qr(combinations[:, rank:] / lengths[:, None])[0]
        projector[np.ix_(free, free)] = basis @ basis.T
    return projector
