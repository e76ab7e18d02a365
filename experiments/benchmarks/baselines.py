"""The scripts that lqrflow is timed against, written for B = Q = R = I as a careful user would."""

from collections.abc import Callable

import numpy as np
import slycot
from scipy.integrate import solve_ivp
from scipy.linalg import solve_discrete_lyapunov

Matrix = np.ndarray
Lyapunov = Callable[[Matrix, Matrix, Matrix | None], tuple[Matrix, Matrix | None]]  # (F, W, Σ) to (X, Y)


def scipy_lyapunov(F: Matrix, W: Matrix, Sigma: Matrix | None) -> tuple[Matrix, Matrix | None]:
    return solve_discrete_lyapunov(F.T, W), None if Sigma is None else solve_discrete_lyapunov(F, Sigma)


def slicot_lyapunov(F: Matrix, W: Matrix, Sigma: Matrix | None) -> tuple[Matrix, Matrix | None]:
    def solve(A: Matrix, C: Matrix) -> Matrix:
        _, _, X, scale, *_ = slycot.sb03md57(A.copy(), C=-C, dico="D")
        return X / scale

    return solve(F, W), None if Sigma is None else solve(F.T, Sigma)


def doubling(F: Matrix, X: Matrix, Y: Matrix | None) -> tuple[Matrix, Matrix | None]:
    """Doubling in NumPy, stopped where lqrflow stops at rtol = 1e-8."""
    P = F
    for _ in range(45):
        X, Y = X + P.T @ X @ P, None if Y is None else Y + P @ Y @ P.T
        if not (np.vdot(P, P) / len(P)) ** 2 > 1e-11:
            break
        P = P @ P
    return X, Y


def field(name: str, A: Matrix, Sigma: Matrix, lyapunov: Lyapunov) -> Callable[[Matrix], Matrix]:
    """dK/dt, solving only the equations that this field needs."""
    identity = np.eye(len(A))

    def direction(K: Matrix) -> Matrix:
        F = A - K
        X, Y = lyapunov(F, identity + K.T @ K, Sigma if name == "gradient" else None)
        M = K - X @ F
        return -2 * (M @ Y if Y is not None else M if name == "natural" else np.linalg.solve(identity + X, M))

    return direction


def flow(direction: Callable[[Matrix], Matrix], n: int, ts: Matrix, rtol: float, atol: float) -> Matrix:
    def slope(t: float, k: Matrix) -> Matrix:
        return direction(k.reshape(n, n)).ravel()

    return solve_ivp(slope, (0, ts[-1]), np.zeros(n * n), "RK45", ts, rtol=rtol, atol=atol).y.T.reshape(-1, n, n)


def projected_descent(direction: Callable[[Matrix], Matrix], mask: Matrix, eta: float, count: int) -> Matrix:
    K = np.zeros(mask.shape)
    for _ in range(count):
        K = K + eta * mask * direction(K)
    return K


def gain_error(A: Matrix, K: Matrix) -> float:
    """The relative size of one more Hewer step, which near K* is the error of K."""
    step = field("quasi-newton", A, A, scipy_lyapunov)(K) / 2
    return float(np.linalg.norm(step) / np.linalg.norm(K))
