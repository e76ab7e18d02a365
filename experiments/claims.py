"""The paper's inequalities, as printed and as corrected, at one problem and one stabilizing gain."""

from typing import NamedTuple

import numpy as np
from numpy.linalg import eigvalsh, norm
from numpy.typing import ArrayLike

import lqrflow as lf


class Claim(NamedTuple):
    """left ≤ right."""

    left: float
    right: float

    @property
    def holds(self) -> bool:
        return bool(self.left <= self.right + 1e-8 * max(abs(self.left), abs(self.right)))


def claims(problem: lf.Problem, gain: ArrayLike) -> dict[str, Claim]:
    """Each claim by name. The problem has no cross term, as in the paper."""
    here, best = lf.evaluate(problem, gain), lf.optimum(problem)
    A, B, R, K, X, Y, H, f = problem.A, problem.B, problem.R, here.K, here.X, here.Y, here.H, here.cost
    F, delta = A - B @ K, K - best.K
    M = R @ K - B.T @ X @ F
    s, q, (r_low, r_top) = eigvalsh(problem.Sigma)[0], eigvalsh(problem.Q)[0], eigvalsh(R)[[0, -1]]
    h_top, h_star, y_star = eigvalsh(H)[-1], eigvalsh(best.H)[0], eigvalsh(best.Y)[-1]
    gap = np.trace(Y @ delta.T @ best.H @ delta)

    def change(step: np.ndarray) -> float:
        """f(K + step) − f(K), without cancellation."""
        try:
            return float(np.trace(lf.evaluate(problem, K + step).Y @ step.T @ (2 * M + H @ step)))
        except lf.InputError:
            return 1e300

    newton = np.linalg.solve(H, M)
    at_two = problem.replace(Sigma=2)
    gradient_rate, natural_rate = (lf.asymptotic_rate(at_two, field) for field in (lf.Gradient(), lf.NaturalGradient()))
    contraction = 1 + change(-M / h_top) / gap

    def lipschitz(minus: float) -> float:
        size = float(norm(B, 2))
        xi = ((1 + size**2) * f / s + r_top - minus) / q
        return (2 * r_top + 2 * size**2 * f / s + 4 * np.sqrt(2) * xi * size * f / s) * f / q

    curvature = float(norm(lf.hessian(problem, K), 2))
    v = 4 * norm(B @ M @ Y, 2) * eigvalsh(Y)[-1] * f / q
    b, c = h_top * f / q + v / s, h_top * v
    eta = lf.iterate(problem, lf.Gradient(), K, max_iterations=0).stepsize[0]  # type: ignore[index]
    descent, slope = change(-eta * here.gradient), float(norm(here.gradient)) ** 2
    mixed, square = delta.T @ M + M.T @ delta, M.T @ M / h_star
    rounding = 1e-10 * (norm(mixed) + norm(square))
    tau = y_star / (4 * h_star * s**2)
    return {
        "1 printed: the flow +H⁻¹M descends": Claim(np.sum(here.gradient * newton), 0),
        "1 corrected: the flow −2H⁻¹M descends": Claim(np.sum(here.gradient * -2 * newton), 0),
        "2 printed: at Σ = 2I the natural flow is the faster": Claim(gradient_rate, natural_rate),
        "2 corrected: at Σ = 2I the gradient flow is the faster": Claim(natural_rate, gradient_rate),
        "3 printed: q₀ of the theorem": Claim(contraction, (1 - 4 * r_low) / (y_star * h_top)),
        "3 printed: q₀ of the proof": Claim(contraction, 1 - 4 * r_low / (y_star * h_top)),
        "3 corrected: q₀": Claim(1 + contraction, 2 - s * h_star / (y_star * h_top)),
        "4 printed: L bounds the Hessian": Claim(curvature, lipschitz(minus=1)),
        "4 corrected: L bounds the Hessian": Claim(curvature, lipschitz(minus=0)),
        "5 printed: the gradient step gains what the lemma promises": Claim(
            slope * (eta - b * eta**2 - c * eta**3), -descent
        ),
        "5 corrected: the gradient step descends": Claim(descent, 0),
        "6 printed: Tr(Y^½) ≤ √(2f/q)": Claim(np.sqrt(eigvalsh(Y)).sum(), np.sqrt(2 * f / q)),
        "6 corrected: ‖FY‖ ≤ Tr Y": Claim(float(norm(F @ Y)), np.trace(Y)),
        "7 printed: 0 ⪯ ΔᵀM + MᵀΔ": Claim(-rounding, eigvalsh(mixed)[0]),
        "7 printed: ΔᵀM + MᵀΔ ⪯ MᵀM/λ₁(H*)": Claim(-rounding, eigvalsh(square - mixed)[0]),
        "7 corrected: ‖Δ‖² ≤ gap/(sλ₁(H*))": Claim(float(norm(delta)) ** 2, gap / (s * h_star)),
        "as printed: gradient dominance": Claim(gap, tau * slope),
        "as printed: the bound on its τ": Claim(tau, f / (4 * q * r_low * s**2)),
    }


def lollipop_claims(clique: int, path: int) -> dict[str, Claim]:
    radius = float(np.abs(eigvalsh(lf.examples.lollipop(clique, path).A)).max())
    return {
        "8 printed: K₀ = 0 stabilizes the lollipop": Claim(radius / 0.9, 1 - 1e-6),
        "8 corrected: it does with A scaled by 0.9": Claim(radius, 1 - 1e-6),
    }
