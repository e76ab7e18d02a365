"""The gradient flow as a SciPy user would write it: `python lsoda_script.py PROBLEM.npz`.

The file holds A, B, Q, R, N, Sigma and the start K0. The flow runs until its gain is within 1e-6 of the optimum.
"""

import sys
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

TOL, RTOL = 1e-6, 1e-8


def gradient_flow(data: Any) -> tuple[np.ndarray, np.ndarray]:
    """The times and gains of the solver's steps."""
    A, B, Q, R, N, Sigma, K0 = (data[name] for name in ("A", "B", "Q", "R", "N", "Sigma", "K0"))
    X = solve_discrete_are(A, B, Q, R, s=N)
    best = np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A + N.T).ravel()

    def slope(t: float, k: np.ndarray) -> np.ndarray:
        K = k.reshape(K0.shape)
        F = A - B @ K
        X = solve_discrete_lyapunov(F.T, Q + K.T @ R @ K - N @ K - K.T @ N.T)
        return (-2 * (R @ K - N.T - B.T @ X @ F) @ solve_discrete_lyapunov(F, Sigma)).ravel()

    def arrived(t: float, k: np.ndarray) -> float:
        return float(np.linalg.norm(k - best) / np.linalg.norm(best)) - TOL

    arrived.terminal = True  # type: ignore[attr-defined]
    atol = RTOL * np.sqrt(np.mean(best**2))
    solution = solve_ivp(slope, (0, 1e12), K0.ravel(), "LSODA", events=arrived, rtol=RTOL, atol=atol)
    if solution.status != 1:
        raise RuntimeError(f"The script did not arrive: {solution.message}")
    return solution.t, solution.y.T.reshape(-1, *K0.shape)


if __name__ == "__main__":
    print(gradient_flow(np.load(sys.argv[1]))[1][-1])
