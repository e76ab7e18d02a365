"""Solve families of textbook problems with lqrflow, SciPy and SLICOT, and judge each gain by mpmath.

Each cell has the number of gains with a relative error of at most 1e-8, and in brackets the number of those
that are off by more than 1e-3 without a warning.
"""

import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import common
import control
import numpy as np
import textbook

import lqrflow as lf

RIGHT, WRONG = 1e-8, 1e-3


def library_gain(p: lf.Problem, method: str) -> Any:
    if p.dt:
        return control.dlqr(p.discount**0.5 * p.A, p.discount**0.5 * p.B, p.Q, p.R, p.N, method=method)[0]
    return control.lqr(p.A + np.log(p.discount) / 2 * np.eye(p.n), p.B, p.Q, p.R, p.N, method=method)[0]


SOLVERS: dict[str, Callable[[lf.Problem], Any]] = {
    "lqrflow": lambda p: lf.optimum(p).K,
    "SciPy": lambda p: library_gain(p, "scipy"),
    "SLICOT": lambda p: library_gain(p, "slycot"),
}


def silent_error(solve: Callable[[lf.Problem], Any], problem: lf.Problem, K: np.ndarray) -> float:
    """NaN where the solver refuses or warns."""
    try:
        with warnings.catch_warnings(action="error"):
            return float(np.linalg.norm(solve(problem) - K) / np.linalg.norm(K))
    except (ValueError, ArithmeticError, Warning):
        return np.nan


def errors_on(family: str, count: int) -> np.ndarray:
    """A row per problem, and a column per solver."""
    problems = [textbook.problem(family, seed) for seed in range(count)]
    gains = map(textbook.exact_gain, problems)
    return np.array(
        [[silent_error(solve, *pair) for solve in SOLVERS.values()] for pair in zip(problems, gains, strict=True)]
    )


def row(label: str, errors: np.ndarray) -> list[str]:
    cells = [f"{(column <= RIGHT).sum()} ({(column > WRONG).sum()})" for column in errors.T]
    return [label, *cells, f"{np.nanmax(errors[:, 0]):.0e}".replace("0e+00", "0")]


def study(args: Namespace) -> None:
    errors = {family.replace("_", " ").capitalize(): errors_on(family, args.count) for family in args.families}
    errors[f"**All {len(errors) * args.count}**"] = np.vstack(list(errors.values()))
    common.print_markdown(("Family", *SOLVERS, "Our largest error"), (row(*item) for item in errors.items()))


if __name__ == "__main__":
    options = common.parser(__doc__, out=False)
    options.add_argument("--count", type=int, default=40, help="problems per family")
    options.add_argument("--families", nargs="+", choices=textbook.FAMILIES, default=list(textbook.FAMILIES))
    common.run(study, options, cache=False)
