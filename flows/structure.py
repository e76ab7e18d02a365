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
    null_projectors: Any  # (m, p, p): for each row of K, the projector on the null space of Cᵀ, if there is one
    V: Any = None  # (p, p): the covariance of the sensors' noise
    # (2, r): the index pairs (i, j) of the similarity transforms I + εeᵢeⱼᵀ of a controller's states, which change no
    # cost. The indices count from the end of K.
    similarity_generators: Any = None
    time_constant: Any = None  # τ: the time that stands in for a step in the metrics of a continuous controller

    def covariance(self, Y: Array) -> Array:
        """S, of what is fed back."""
        S = Y if self.C is None else self.C @ Y @ self.C.T
        if self.V is None:
            return S
        return S + (self.V if self.time_constant is None else self.V / self.time_constant)

    def similarity_tangents(self, K: Array) -> Array:
        """(free entries, r): the tangent directions of the similarity transforms at K."""
        (m, p), (i, j) = K.shape, self.similarity_generators[:, None]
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
        """V projected off the null space of Cᵀ. Rounding errors there never decay, and would slow a solver."""
        return (
            V if self.null_projectors is None else V - namespace(V).einsum("...ij,ijk->...ik", V, self.null_projectors)
        )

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
        """A term on the null space of Cᵀ that makes that matrix definite."""
        if self.null_projectors is None:
            return 0.0
        rows, columns = self.rows[:, None], self.columns[:, None]
        null_projectors = namespace(P).where(rows == rows.T, self.null_projectors[rows, columns, columns.T], 0.0)
        return null_projectors * L[rows, rows] * P.diagonal().mean()

    def padded(self, S: Array) -> Array:
        """The same for S itself, where there is no mask."""
        return S if self.null_projectors is None else S + self.null_projectors[0] * S.diagonal().mean()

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
    null_projectors = None
    if C is not None:
        sources = C if V is None else np.hstack([C, square_root(V)])  # twin sensors still differ by their noise
        null_projectors = np.array([_null_projector(sources, row) for row in (free[:1] if mask is None else free)])
        null_projectors = (
            np.broadcast_to(null_projectors, (shape[0], *null_projectors.shape[1:])) if null_projectors.any() else None
        )
    return Structure(C, None if free.all() else mask, rows, columns, null_projectors, V)


def similarity_generators_within(free: Mask, order: int) -> Any:
    """The pairs (i, j) whose similarity transforms keep a controller's gain on this pattern."""
    states = range(-order, 0)
    pairs = [(i, j) for i in states for j in states if (free[i] >= free[j]).all() and (free[:, j] >= free[:, i]).all()]
    return np.transpose(pairs)


def _null_projector(C: Floats, free: Mask) -> Floats:
    """The projector on the left null space of these rows of C. Their units do not decide the rank."""
    lengths = np.linalg.norm(C[free], axis=1)
    lengths = np.where(lengths > 0, lengths, 1.0)
    projector = np.zeros((len(C), len(C)))
    if free.any():
        combinations, values, _ = np.linalg.svd(C[free] / lengths[:, None])
        rank = int(np.sum(values > DEPENDENT * values.max()))
        basis = np.linalg.qr(combinations[:, rank:] / lengths[:, None])[0]
        projector[np.ix_(free, free)] = basis @ basis.T
    return projector
