"""The calculus again, on SciPy alone, and the problems that the tests share."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import fractional_matrix_power, solve_discrete_are, solve_discrete_lyapunov

import lqrflow as lf

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference plants in ../shared are absent")
EXPECTED = json.loads((SHARED / "expected.json").read_text()) if SHARED.is_dir() else {}

seeds = st.integers(0, 2**32 - 1)
MASK = np.array([[1, 0, 1], [0, 1, 1]], bool)
FIELDS = [lf.Gradient(), *map(lf.NaturalGradient, (0.5, 1, 2, 2.7)), lf.QuasiNewton(), lf.ProjectedGradient(MASK)]
every_field = pytest.mark.parametrize("field", FIELDS, ids=lambda field: field.label)


def radius(F):
    return np.abs(np.linalg.eigvals(F)).max()


def relative(K, reference):
    return np.linalg.norm(K - reference) / (np.linalg.norm(reference) or 1)


def random_problem(seed=0, open_loop=0.8, n=3, m=2):
    """Full Q, R and Σ, a cross term, and fewer inputs than states."""
    rng = np.random.default_rng(seed)
    A, C, S = rng.standard_normal((n, n)), rng.standard_normal((n + m, n + m)), rng.standard_normal((n, n))
    W = C @ C.T / (n + m) + 0.3 * np.eye(n + m)
    B, Sigma = rng.standard_normal((n, m)), S @ S.T / n + 0.5 * np.eye(n)
    return lf.Problem(A * open_loop / radius(A), B, W[:n, :n], W[n:, n:], W[:n, n:], Sigma)


def shared_plant(name):
    return lf.load(SHARED / "plants" / f"{name}.json", EXPECTED[name].get("sample_time"))


def matrices(p, K):
    F = p.A - p.B @ K
    X = solve_discrete_lyapunov(F.T, p.Q + K.T @ p.R @ K - p.N @ K - K.T @ p.N.T)
    return X, solve_discrete_lyapunov(F, p.Sigma), p.R + p.B.T @ X @ p.B, p.R @ K - p.N.T - p.B.T @ X @ F


def cost(p, K):
    return np.trace(matrices(p, K)[0] @ p.Sigma)


def optimal_gain(p):
    X = solve_discrete_are(p.A, p.B, p.Q, p.R, s=p.N)
    return np.linalg.solve(p.R + p.B.T @ X @ p.B, p.B.T @ X @ p.A + p.N.T)


def direction(p, field, K):
    _, Y, H, M = matrices(p, K)
    if field.name == "quasi-newton":
        return -2 * np.linalg.solve(H, M)
    V = -2 * M @ fractional_matrix_power(Y, 1 - getattr(field, "gamma", 0)).real
    return V if field.mask is None else V * field.mask


def flow(p, field, K0, ts):
    def slope(t, k):
        return direction(p, field, k.reshape(K0.shape)).ravel()

    solution = solve_ivp(slope, (0, ts[-1]), K0.ravel(), "DOP853", ts, rtol=1e-10, atol=1e-12, first_step=1e-5)
    return solution.y.T.reshape(-1, *K0.shape)


def differences(function, x, h=1e-6):
    """Central differences, with the entries of x along the last axis."""
    steps = h * np.eye(x.size).reshape(-1, *x.shape)
    return np.stack([(function(x + step) - function(x - step)) / (2 * h) for step in steps], axis=-1)


def decreases_in_loewner_order(p, gains):
    values = np.array([matrices(p, K)[0] for K in gains])
    return np.linalg.eigvalsh(-np.diff(values, axis=0)).min() > -1e-9 * np.linalg.norm(values[0])
