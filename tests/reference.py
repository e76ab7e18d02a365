"""The calculus again, on SciPy alone, and the problems and helpers that the tests share."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import (
    eigh,
    solve_continuous_are,
    solve_continuous_lyapunov,
    solve_discrete_are,
    solve_discrete_lyapunov,
)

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


def abscissa(F):
    return np.linalg.eigvals(F).real.max()


def relative(K, reference):
    return np.linalg.norm(K - reference) / (np.linalg.norm(reference) or 1)


def random_problem(seed=0, open_loop=0.8, n=3, m=2):
    """Full Q, R and Σ, a cross term, and fewer inputs than states."""
    rng = np.random.default_rng(seed)
    A, C, S = rng.standard_normal((n, n)), rng.standard_normal((n + m, n + m)), rng.standard_normal((n, n))
    W = C @ C.T / (n + m) + 0.3 * np.eye(n + m)
    B, Sigma = rng.standard_normal((n, m)), S @ S.T / n + 0.5 * np.eye(n)
    return lf.Problem(A * open_loop / radius(A), B, W[:n, :n], W[n:, n:], W[:n, n:], Sigma)


def published(name):
    """The problem's keywords, and what is expected of it."""
    data = json.loads((SHARED / "published" / f"{name}.json").read_text())
    return {key: value for key, value in data.items() if key not in ("source", "expected")}, data["expected"]


def shared_plant(name):
    return lf.load(SHARED / "plants" / f"{name}.json", EXPECTED[name].get("sample_time"))


def continuous_problem(seed=0, open_loop=-0.3, n=3, m=2):
    """`random_problem` in continuous time, with this largest real part of a pole."""
    p = random_problem(seed, 2, n, m)
    return p.replace(A=p.A + (open_loop - abscissa(p.A)) * np.eye(n), dt=0)


def discounted(p):
    if p.dt:
        return p.discount**0.5 * p.A, p.discount**0.5 * p.B
    return p.A + np.log(p.discount) / 2 * np.eye(p.n), p.B


def matrices(p, K):
    """X, Y, H and M."""
    K = K if p.C is None else K @ p.C
    (A, B), W = discounted(p), p.Q + K.T @ p.R @ K - p.N @ K - K.T @ p.N.T
    F = A - B @ K
    if p.noise:
        return noisy_matrices(p, K, W)
    if not p.dt:
        X = solve_continuous_lyapunov(F.T, -W)
        return X, solve_continuous_lyapunov(F, -p.Sigma), p.R, p.R @ K - p.N.T - B.T @ X
    X = solve_discrete_lyapunov(F.T, W)
    return X, solve_discrete_lyapunov(F, p.Sigma), p.R + B.T @ X @ B, p.R @ K - p.N.T - B.T @ X @ F


def noisy_loop(p, K):
    """The Fᵢ and Bᵢ under a state gain, and Σ Fᵢ ⊗ Fᵢ."""
    As, Bs = (p.discount**0.5 * np.array(stack) for stack in zip((p.A, p.B), *p.noise, strict=True))
    return As - Bs @ K, Bs, sum(np.kron(F, F) for F in As - Bs @ K)


def noisy_matrices(p, K, W):
    Fs, Bs, kronecker = noisy_loop(p, K)
    operator = np.eye(p.n**2) - kronecker
    X, Y = np.linalg.solve(operator.T, W.ravel()), np.linalg.solve(operator, p.Sigma.ravel())
    X, Y = X.reshape(W.shape), Y.reshape(W.shape)
    return X, Y, p.R + sum(Bs.mT @ X @ Bs), p.R @ K - p.N.T - sum(Bs.mT @ X @ Fs)


def noisy_problem(seed=0, open_loop=0.6, n=3, m=2, size=0.3):
    rng = np.random.default_rng(seed + 1)
    A1, A2, B2, B3 = (size / n**0.5 * rng.standard_normal((n, columns)) for columns in (n, n, m, m))
    return random_problem(seed, open_loop, n, m).replace(noise=[(A1, None), (A2, B2), (None, B3)])


def cost(p, K):
    return np.trace(matrices(p, K)[0] @ p.Sigma)


def optimal_gain(p):
    A, B = discounted(p)
    if not p.dt:
        return np.linalg.solve(p.R, B.T @ solve_continuous_are(A, B, p.Q, p.R, s=p.N) + p.N.T)
    X = solve_discrete_are(A, B, p.Q, p.R, s=p.N)
    return np.linalg.solve(p.R + B.T @ X @ B, B.T @ X @ A + p.N.T)


def power(S, p):
    if p in (0, 1):
        return np.linalg.matrix_power(S, int(p))
    values, V = np.linalg.eigh(S)
    return V * values**p @ V.T


def direction(p, field, K):
    if p.C is not None or p.mask is not None or field.name == "newton":
        return structured_direction(p, field, K)
    _, Y, H, M = matrices(p, K)
    if field.name == "quasi-newton":
        return -2 * np.linalg.solve(H, M)
    V = -2 * M @ power(Y, 1 - getattr(field, "gamma", 0))
    return V if field.mask is None else V * field.mask


def gradient(p, K):
    _, Y, _, M = matrices(p, K)
    return 2 * M @ Y @ (np.eye(p.n) if p.C is None else p.C.T) * (1 if p.mask is None else p.mask)


def structured_direction(p, field, K):
    """Minimize Tr(Vᵀ∇f) + ½⟨V, V⟩ with Kronecker products, and the shortest V where several do."""
    (_, Y, H, _), C = matrices(p, K), np.eye(p.n) if p.C is None else p.C
    free = (np.ones(K.shape, bool) if p.mask is None else p.mask).ravel()
    S, g = C @ Y @ C.T, gradient(p, K).ravel()[free]
    if field.name in ("gradient", "natural"):
        values, V = np.linalg.eigh(S)
        gamma = getattr(field, "gamma", 0)
        S_to_gamma = V * np.where(values > 1e-12 * values[-1], values, 0) ** gamma @ V.T
        metric = np.kron(np.eye(p.m), S_to_gamma)[free][:, free]
    else:
        metric = np.kron(H, S)[free][:, free]
    if field.name == "newton":
        hessian = differences(lambda K: gradient(p, K).ravel(), K, 1e-5)[free][:, free]
        w, V = eigh((hessian + hessian.T) / 2, 2 * metric)
        entries = -V @ (V.T @ g / np.sqrt(w**2 + 1e-4 * np.sum((V.T @ g) ** 2) / cost(p, K)))
    else:
        entries = -np.linalg.pinv(metric, 1e-11) @ g
    V = np.zeros(K.size)
    V[free] = entries
    return V.reshape(K.shape)


def flow(p, field, K0, ts, rtol=1e-10):
    def slope(t, k):
        return direction(p, field, k.reshape(K0.shape)).ravel()

    solution = solve_ivp(slope, (0, ts[-1]), K0.ravel(), "DOP853", ts, rtol=rtol, atol=rtol / 100, first_step=1e-5)
    return solution.y.T.reshape(-1, *K0.shape)


def differences(function, x, h=1e-6):
    """Central differences, with the entries of x along the last axis."""
    steps = h * np.eye(x.size).reshape(-1, *x.shape)
    return np.stack([(function(x + step) - function(x - step)) / (2 * h) for step in steps], axis=-1)


def decreases_in_loewner_order(p, gains):
    values = np.array([matrices(p, K)[0] for K in gains])
    return np.linalg.eigvalsh(-np.diff(values, axis=0)).min() > -1e-9 * np.linalg.norm(values[0])


both_time_bases = pytest.mark.parametrize("make", [random_problem, continuous_problem])


def rotated(A, B, Q, angle, dt=True):
    """A plant of two states, in a basis that hides its structure."""
    T = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return lf.Problem(T @ A @ T.T, T @ B, T @ Q @ T.T, dt=dt)


def line(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label))
