"""The fields of the paper, and Newton's.

The paper is Bu, Mesbahi, Fazel and Mesbahi, "LQR through the lens of first order methods: discrete-time case" (2019).
docs/math.md lists where we correct it.

The paper's three are all steepest descent, each in its own metric ⟨V, V⟩ = Tr(VᵀLVY^γ):

    gradient      L = I, γ = 0    dK/dt = −2MY
    natural       L = I, any γ    dK/dt = −2MY^(1−γ)
    quasi-Newton  L = H, γ = 1    dK/dt = −2H⁻¹M

Each built-in field also has a `derivative`, for the stiff solver. There `d.M` is M′, the change of M when
K moves along some direction, and so for the other matrices.
"""

from typing import Any

from flows.calculus.curvature import newton_step
from flows.calculus.derivatives import Derivative
from flows.calculus.metric import allowed_derivative, allowed_descent, is_natural
from flows.closed_loop import ClosedLoop
from flows.fields.base import Field
from flows.numerics.linalg import power_derivative, solve_definite, times_power
from flows.runtime.backend import Backend, is_tracer, namespace
from flows.types import Array
from flows.validation.arrays import parameter
from flows.validation.masks import as_mask


def steepest(loop: ClosedLoop, L: Array, gamma: Any) -> Array:
    """The allowed V that minimizes Tr(Vᵀ∇f) + ½⟨V, V⟩. None is L = I."""
    if loop.plant.structure is not None:
        return allowed_descent(loop, L, gamma)
    V = -2 * (loop.M if is_natural(gamma) else times_power(loop.M, loop.Y, 1 - gamma))  # then Y is not solved for
    return V if L is None else solve_definite(L, V)


def steepest_derivative(loop: ClosedLoop, d: Derivative, L: Array, dL: Array, gamma: float) -> Array:
    """V′, from LV = −2MY^(1−γ)."""
    if loop.plant.structure is not None:
        return allowed_derivative(loop, d, L, dL, gamma)
    change = 0.0 if L is None else dL @ steepest(loop, L, gamma)
    change = change + 2 * times_power(d.M, loop.Y, 1 - gamma)
    if gamma != 1:
        change = change + 2 * loop.M @ power_derivative(loop.Y, 1 - gamma, d.S)
    return -change if L is None else -solve_definite(L, change)


class Gradient(Field, backend=Backend.numpy):
    """dK/dt = −∇f = −2MY: the paper's gradient flow, from Proposition 3.8 and Lemma 4.1.

    Example:
        >>> lf.integrate(lf.Problem(A=1, B=1), lf.Gradient()).gain.round(4)
        array([[0.618]])
    """

    name = "gradient"

    def __call__(self, loop: ClosedLoop) -> Array:
        return -loop.gradient

    def derivative(self, loop: ClosedLoop, d: Derivative) -> Array:
        return -d.gradient

    def rate(self, h: float, y: float) -> float:
        return 2 * h * y


class NaturalGradient(Field, backend=Backend.numpy):
    """dK/dt = −2MY^(1−γ): steepest descent in the metric Tr(UᵀVY^γ), as in the paper's Proposition 5.2.

    Args:
        gamma: γ, any real number from 0 on. 0 is the plain gradient, and 1 the usual natural gradient.

    Example:
        >>> lf.integrate(lf.Problem(A=1, B=1), lf.NaturalGradient(gamma=2)).gain.round(4)
        array([[0.618]])
    """

    name = "natural"

    def __init__(self, gamma: float = 1.0) -> None:
        self.gamma = parameter("gamma", gamma)
        is_whole = not is_tracer(self.gamma) and self.gamma in (0, 1, 2, 3)  # these need no eigenvalues
        self._whole = int(self.gamma) if is_whole else None
        self.needs_Y = self._whole != 1

    def __call__(self, loop: ClosedLoop) -> Array:
        return -loop.gradient if self._whole == 0 else steepest(loop, None, self._exponent)

    def derivative(self, loop: ClosedLoop, d: Derivative) -> Array:
        return -d.gradient if self._whole == 0 else steepest_derivative(loop, d, None, None, self._exponent)

    @property
    def _exponent(self) -> float:
        return self.gamma if self._whole is None else self._whole

    def rate(self, h: float, y: float) -> float:
        return 2 * h * y ** (1 - self.gamma)

    @property
    def label(self) -> str:
        return f"natural, γ = {self.gamma:g}"


class QuasiNewton(Field, backend=Backend.numpy):
    """dK/dt = −2H⁻¹M. An Euler step of 1/2 is Hewer's iteration, or in continuous time Kleinman's.

    This is the flow of the paper's Section 6, with the minus sign and the factor 2 that its Theorem 6.5 needs.

    Example:
        >>> lf.iterate(lf.examples.cart_pole(), lf.QuasiNewton()).stepsize[:3]
        array([0.5, 0.5, 0.5])
    """

    name = "quasi-newton"
    label = "quasi-Newton"
    needs_Y = False

    def __call__(self, loop: ClosedLoop) -> Array:
        return steepest(loop, loop.H, 1)

    def derivative(self, loop: ClosedLoop, d: Derivative) -> Array:
        return steepest_derivative(loop, d, loop.H, d.H, 1)

    def rate(self, h: float, y: float) -> float:
        return 2.0


class Newton(Field, backend=Backend.numpy):
    """dK/dt = −(∇²f)⁻¹∇f, with the Hessian made positive. The full step is 1, and converges quadratically.

    Unlike the quasi-Newton field, it does so under a structure too. It is not in the paper.

    Example:
        >>> steps = lf.iterate(lf.examples.two_valleys(), lf.Newton(), tol=1e-10)
        >>> print(steps.status, steps.stepsize[-2])
        converged 1.0
    """

    name = "newton"
    label = "Newton"
    has_exact_derivative = False

    def __call__(self, loop: ClosedLoop) -> Array:
        return newton_step(loop)

    def derivative(self, loop: ClosedLoop, d: Derivative) -> Array:
        return -d.E  # exact at a minimum, and the flow is not stiff elsewhere

    def rate(self, h: float, y: float) -> float:
        return 1.0


def hewer_step(loop: ClosedLoop) -> Array:
    """What Hewer's iteration takes from K."""
    return -QuasiNewton()(loop) / 2


class ProjectedGradient(Gradient, backend=Backend.numpy):
    """dK/dt = −mask ∘ 2MY. That is `Gradient()` on the problem with this mask, as in the paper's Theorem 7.1.

    Args:
        mask: an m×n array, nonzero where K is free, or a networkx graph (see `graph_mask`).

    Example:
        >>> problem = lf.Problem(A=[[0.9, 0.3], [0.2, 0.5]], B=np.eye(2))
        >>> lf.integrate(problem, lf.ProjectedGradient(np.eye(2))).gain != 0
        array([[ True, False],
               [False,  True]])
    """

    name = "projected"

    def __init__(self, mask: Any) -> None:
        self.mask = as_mask(mask)

    def __call__(self, loop: ClosedLoop) -> Array:
        return namespace(loop.K).where(self.mask, super().__call__(loop), 0.0)

    def derivative(self, loop: ClosedLoop, d: Derivative) -> Array:
        return self.mask * super().derivative(loop, d)

    def __repr__(self) -> str:
        return f"ProjectedGradient({self.mask.sum()} of {self.mask.size} entries free)"
