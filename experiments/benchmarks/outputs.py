"""Static output feedback on COMPleib, beside a BFGS script from the same starts."""

import json
import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import common
import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import minimize

import lqrflow as lf
from benchmarks.timing import ratio, show, timed
from flows.design.stabilize import STARTS, stabilizing_starts

MATCH = 1e-5  # a cost within this share of the reference counts as reaching it
UNSTABLE = 1e30  # the script's cost outside the stabilizing set


def problems(args: Namespace) -> Iterator[tuple[str, str, lf.Problem, float]]:
    """The kind, the name, the problem and the reference cost."""
    for name, entry in json.loads((args.collection / "compleib_expected.json").read_text()).items():
        path = args.collection / "compleib" / f"{name}.json"
        if args.output_plants and name not in args.output_plants:
            continue
        problem, data = lf.load(path, output_feedback=True), json.loads(path.read_text())
        if "cost" in entry:
            yield "Unit weights", name, problem, entry["cost"]
        if "h2_cost" in entry:
            B1, C1, D = (np.array(data[key], float) for key in ("B1", "C1", "D12"))
            yield "H₂", name, problem.replace(Q=C1.T @ C1, R=D.T @ D, N=C1.T @ D, Sigma=B1 @ B1.T), entry["h2_cost"]


def bfgs(p: Any, K0: np.ndarray) -> float:
    def cost_and_gradient(k: np.ndarray) -> tuple[float, np.ndarray]:
        K = k.reshape(K0.shape) @ p.C
        F = p.A - p.B @ K
        if np.linalg.eigvals(F).real.max() >= 0:
            return UNSTABLE, np.zeros_like(k)
        X = solve_continuous_lyapunov(F.T, -(p.Q + K.T @ p.R @ K - p.N @ K - K.T @ p.N.T))
        Y = solve_continuous_lyapunov(F, -p.Sigma)
        return np.trace(X @ p.Sigma), (2 * (p.R @ K - p.N.T - p.B.T @ X) @ Y @ p.C.T).ravel()

    return minimize(cost_and_gradient, K0.ravel(), jac=True, method="BFGS").fun


def measured(problem: lf.Problem) -> tuple[float, float, float, float, float]:
    """The seconds for the stabilizing starts, and our seconds and cost, and the script's, from those."""
    search, starts = timed(lambda: list(stabilizing_starts(problem, STARTS, seed=0)))
    ours, cost = timed(lambda: min(lf.optimum(problem, K0).cost for K0 in starts))
    theirs, their_cost = timed(lambda: min(bfgs(problem, K0) for K0 in starts), threads=1)
    return search, ours, cost, theirs, their_cost


def outputs(args: Namespace) -> None:
    results: dict[str, list[Any]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for kind, _, problem, reference in problems(args):
            search, ours, cost, theirs, their_cost = measured(problem)
            reached = [value <= reference * (1 + MATCH) for value in (cost, their_cost)]
            results.setdefault(kind, []).append([search, ours, theirs, *reached, 1])
    rows = []
    for kind, values in results.items():
        search, ours, theirs, solved, their_solved, count = np.sum(values, axis=0)
        counts = f"{solved:.0f} of {count:.0f}", f"{their_solved:.0f}"
        rows.append([kind, *counts, *map(show, (search, ours, theirs)), ratio(theirs, ours)])
    header = "Output feedback", "Reached", "By the script", "Finding starts", "Descents", "The script's", "Ratio"
    common.print_markdown(header, rows)
