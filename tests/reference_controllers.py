"""Controllers with states again, on SciPy alone and with no padded plant."""

import json

import numpy as np
from reference import SHARED, abscissa, radius
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov, solve_discrete_are, solve_discrete_lyapunov

import lqrflow as lf

DOYLE = {"A": [[1, 1], [0, 1]], "B": [0, 1], "C": [1, 0], "Q": 5 * np.ones((2, 2)), "Sigma": 5 * np.ones((2, 2))}


def doyle(order=2):
    return lf.Problem(**DOYLE, dt=0, sensor_noise=1, order=order)


def published_case(name):
    case = json.loads((SHARED / "published" / "lqg.json").read_text())["cases"][name]
    given = {key: case[key] for key in ("A", "B", "C", "Q", "R", "Sigma", "dt")}
    return lf.Problem(**given, sensor_noise=case["V"], order=len(case["A"])), case


def noisy_sensors(seed=0, dt=True, order=2, n=3, m=2, p=2, unstable=0.1):
    """Full weights and covariances, and a cross term."""
    rng = np.random.default_rng(seed)

    def definite(size):
        Z = rng.standard_normal((size, size))
        return Z @ Z.T / size + 0.3 * np.eye(size)

    A, W = rng.standard_normal((n, n)), definite(n + m)
    A = A * (1 + unstable) / radius(A) if dt else A - (abscissa(A) - unstable) * np.eye(n)
    B, C = rng.standard_normal((n, m)), rng.standard_normal((p, n))
    weights = W[:n, :n], W[n:, n:], W[:n, n:], definite(n)
    return lf.Problem(A, B, *weights, C=C, dt=dt, sensor_noise=definite(p), order=order)


def sensors(p):
    C = np.eye(p.n) if p.C is None else p.C
    return C, np.zeros((p.p, p.p)) if p.sensor_noise is None else p.sensor_noise


def parts(p, K):
    """A_K, B_K, C_K, D_K."""
    return -K[p.m :, p.p :], -K[p.m :, : p.p], -K[: p.m, p.p :], -K[: p.m, : p.p]


def loop(p, K):
    (AK, BK, CK, DK), (C, _) = parts(p, K), sensors(p)
    return np.block([[p.A + p.B @ DK @ C, p.B @ CK], [BK @ C, AK]])


def cost(p, K):
    """The mean stage cost, from the stationary covariance of the state and the input."""
    (_, BK, CK, DK), (C, V), F = parts(p, K), sensors(p), loop(p, K)
    if (radius(F) - 1 if p.dt else abscissa(F)) >= 0:
        return np.inf
    G = np.vstack([p.B @ DK, BK])
    source = G @ V @ G.T
    source[: p.n, : p.n] += p.Sigma
    Y = solve_discrete_lyapunov(F, source) if p.dt else solve_continuous_lyapunov(F, -source)
    signals = np.vstack([np.eye(p.n, len(F)), np.hstack([DK @ C, CK])])
    weights = np.block([[p.Q, p.N], [p.N.T, p.R]])
    return np.trace(weights @ signals @ Y @ signals.T) + np.trace(p.R @ DK @ V @ DK.T)


def lqg(p):
    """As the textbooks write it."""
    A, B, (C, V), identity = p.A, p.B, sensors(p), np.eye(p.n)
    if not p.dt:
        K = np.linalg.solve(p.R, B.T @ solve_continuous_are(A, B, p.Q, p.R, s=p.N) + p.N.T)
        L = solve_continuous_are(A.T, C.T, p.Sigma, V) @ C.T @ np.linalg.inv(V)
        return -np.block([[np.zeros((p.m, p.p)), -K], [L, A - B @ K - L @ C]])
    X, P = solve_discrete_are(A, B, p.Q, p.R, s=p.N), solve_discrete_are(A.T, C.T, p.Sigma, V)
    K, L = np.linalg.solve(p.R + B.T @ X @ B, B.T @ X @ A + p.N.T), P @ C.T @ np.linalg.inv(C @ P @ C.T + V)
    return -np.vstack([-K, A - B @ K]) @ np.hstack([L, identity - L @ C])


def in_other_coordinates(p, K, seed=0):
    T = np.eye(p.order) + 0.4 * np.random.default_rng(seed).standard_normal((p.order, p.order))
    K = K.copy()
    K[p.m :] = T @ K[p.m :]
    K[:, p.p :] = K[:, p.p :] @ np.linalg.inv(T)
    return K


def free_entries(p):
    free = np.ones((p.m + p.order, p.p + p.order), bool) if p.mask is None else p.mask.copy()
    if not p.dt:
        free[: p.m, : p.p] &= sensors(p)[1].diagonal() == 0
    return free


def gradient(p, K, h=1e-6):
    found = np.zeros_like(K)
    for index in zip(*np.nonzero(free_entries(p)), strict=True):
        E = np.zeros_like(K)
        E[index] = h
        found[index] = (cost(p, K + E) - cost(p, K - E)) / (2 * h)
    return found
