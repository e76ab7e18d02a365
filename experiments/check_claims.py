"""Count how often each of the paper's inequalities fails on random problems, as printed and as corrected."""

from argparse import Namespace
from collections import Counter

import common
import numpy as np
from claims import claims, lollipop_claims

import lqrflow as lf

SHAPES = [(2, 1), (1, 1), (3, 2), (5, 3), (4, 4)]  # (n, m)


def random_case(rng: np.random.Generator, n: int, m: int) -> tuple[lf.Problem, np.ndarray]:
    """A random stable closed loop and gain, with full weights whose sizes spread over four decades."""

    def weight(size: int) -> np.ndarray:
        root = rng.standard_normal((size, size))
        return 10 ** rng.uniform(-2, 2) * (10 ** rng.uniform(-2, 1) * root @ root.T / size + np.eye(size))

    F, B, K = rng.standard_normal((n, n)), rng.standard_normal((n, m)), rng.standard_normal((m, n))
    F *= rng.uniform(0.05, 0.98) / np.abs(np.linalg.eigvals(F)).max()
    K *= 10 ** rng.uniform(-1.5, 0.3)
    return lf.Problem(F + B @ K, B, weight(n), weight(m), Sigma=weight(n)), K


def study(args: Namespace) -> None:
    rng = np.random.default_rng(args.seed)
    failures: Counter[str] = Counter()
    for trial in range(args.trials):
        shape = SHAPES[trial * len(SHAPES) // args.trials]
        found = claims(*random_case(rng, *shape)) | lollipop_claims(*rng.integers(2, 12, size=2))
        failures.update({name: int(not claim.holds) for name, claim in found.items()})
    rows = ((name.replace("*", r"\*"), f"{count:,}") for name, count in sorted(failures.items(), key=lambda i: i[0][0]))
    common.print_markdown(("Claim", f"Failures in {args.trials:,}"), rows)


if __name__ == "__main__":
    options = common.parser(__doc__, out=False)
    options.add_argument("--trials", type=int, default=4000, help="number of random problems")
    options.add_argument("--seed", type=int, default=0, help="seed of the problems")
    common.run(study, options)
