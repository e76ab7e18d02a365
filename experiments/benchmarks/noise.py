"""Rollouts beside a vectorized NumPy script, and the noisy optimum beside value iteration."""

from argparse import Namespace
from functools import partial

import common
import numpy as np

import lqrflow as lf
from benchmarks.timing import best, copies, in_new_process, peak_memory, ratio, show, timed

HORIZON, RADIUS = 50, 0.01
SCRIPT_BATCH = 2000  # rollouts at a time, which keeps the script in the cache
SETTLED = 1e-13  # the relative change of X at which value iteration stops
NOISE_TERMS = 3


def plant(n: int, m: int, radius: float, noise: float = 0.0) -> lf.Problem:
    rng = np.random.default_rng(0)
    A, *As = rng.standard_normal((1 + NOISE_TERMS, n, n)) / np.sqrt(n)
    B, *Bs = rng.standard_normal((1 + NOISE_TERMS, n, m)) / np.sqrt(n)
    terms = [(noise * A, noise * B) for A, B in zip(As, Bs, strict=True)]
    return lf.Problem(A * radius / np.abs(np.linalg.eigvals(A)).max(), B, noise=terms if noise else None)


def script_gradient(problem: lf.Problem, rollouts: int) -> np.ndarray:
    """Two points at K = 0, with a rollout in each column."""
    A, B, Q, R, rng = problem.A, problem.B, problem.Q, problem.R, np.random.default_rng(0)
    total = np.zeros(B.T.shape)
    for batch in np.array_split(np.arange(rollouts), -(-rollouts // SCRIPT_BATCH)):
        U, x0 = rng.standard_normal((*total.shape, len(batch))), rng.standard_normal((len(A), len(batch)))
        U *= RADIUS / np.linalg.norm(U, axis=(0, 1))
        for sign in (1, -1):
            x, gains, cost = x0, -sign * U, 0
            for _ in range(HORIZON):
                u = np.einsum("ijb,jb->ib", gains, x)
                cost = cost + np.einsum("ib,ib->b", x, Q @ x) + np.einsum("ib,ib->b", u, R @ u)
                x = A @ x + B @ u
            total += sign * U @ cost
    return total.size / (2 * RADIUS**2) * total / rollouts


def our_gradient(problem: lf.Problem, rollouts: int) -> np.ndarray:
    return lf.estimate_gradient(problem, 0, rollouts=rollouts, horizon=HORIZON, radius=RADIUS)


def rollout_row(n: int, m: int, rollouts: int, seconds: float) -> list[str]:
    problem = plant(n, m, 0.8)
    exact = lf.evaluate(problem, 0).gradient
    works = [partial(gradient, problem, rollouts) for gradient in (our_gradient, script_gradient)]
    cold, _ = timed(works[0])
    (ours, _), (theirs, _) = runs = best(*works, seconds=seconds)
    errors = ", ".join(f"{np.linalg.norm(g - exact) / np.linalg.norm(exact):.1%}" for _, g in runs)
    return [f"{m}×{n}", show(cold), *(f"{2 * rollouts / t:,.0f}" for t in (ours, theirs)), ratio(theirs, ours), errors]


def memory_row(rollouts: int) -> list[str]:
    return [f"{rollouts:,}", show(timed(partial(our_gradient, plant(4, 2, 0.8), rollouts))[0]), peak_memory()]


def value_iteration(problem: lf.Problem) -> np.ndarray:
    As, Bs = (np.array(stack) for stack in zip((problem.A, problem.B), *(problem.noise or ()), strict=True))
    X = problem.Q
    while True:
        BtX = Bs.mT @ X
        G = (BtX @ As).sum(axis=0)
        K = np.linalg.solve(problem.R + (BtX @ Bs).sum(axis=0), G)
        X, previous = problem.Q + (As.mT @ X @ As).sum(axis=0) - G.T @ K, X
        X = (X + X.T) / 2
        if np.linalg.norm(X - previous) < SETTLED * np.linalg.norm(X):
            return K


def optimum_row(name: str, problem: lf.Problem, seconds: float) -> list[str]:
    fresh = copies(problem)
    works = lambda: lf.optimum(next(fresh)).K, partial(value_iteration, problem)
    (ours, K), (theirs, other) = best(*works, seconds=seconds, threads=[None, 1])
    difference = f"{np.linalg.norm(K - other) / np.linalg.norm(K):.0e}"
    return [name, f"{lf.mean_square_radius(problem, K):.3f}", show(ours), ratio(theirs, ours), difference]


def noise(args: Namespace) -> None:
    header: tuple[str, ...] = "m×n", "First call", "Rollouts/s", "Script", "Ratio", "Error: ours, script's"
    common.print_markdown(header, (rollout_row(n, n // 2, args.rollouts // n, args.seconds) for n in (2, 4, 20)))
    common.print_markdown(("Perturbations", "Time", "Peak memory"), [in_new_process(memory_row, 25 * args.rollouts)])
    chain = lf.examples.mass_spring(args.noisy_size // 2)
    plants = {
        "random, unstable": plant(args.noisy_size, args.noisy_size // 4, 1.05, 0.15),
        "chain of masses": chain.replace(noise=[(None, chain.B), (0.01 * chain.A, None)]),
        "the same with dear inputs": chain.replace(R=1e4, noise=[(None, chain.B), (0.01 * chain.A, None)]),
    }
    header = f"Noisy plant, n = {args.noisy_size}", "Mean-square radius", "`optimum`", "Ratio", "Difference"
    common.print_markdown(header, (optimum_row(*item, args.seconds) for item in plants.items()))
