"""Random problems of every kind, many with no regular minimum, and a judge of results that uses SciPy alone."""

import numpy as np
import reference
from reference import abscissa, radius
from scipy.linalg import null_space
from scipy.optimize import minimize

import lqrflow as lf


def problem(seed):
    """Any dynamics and structure. Σ is mostly singular, Q sometimes, and round entries make for exact degeneracy."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 6), rng.integers(1, 3)
    is_round, kind = rng.random() < 0.3, rng.choice(["discrete", "continuous", "noisy"], p=[0.45, 0.45, 0.1])

    def matrix(*shape):
        Z = rng.standard_normal(shape)
        return Z.round() if is_round and Z.round().any() else Z

    A, B, S, L = matrix(n, n), matrix(n, m), matrix(n, rng.choice([1, 1, 2, n])), matrix(rng.choice([1, n, n, n]), n)
    if kind == "continuous":
        A = A - (abscissa(A) + rng.uniform(-0.3, 1)).round(1) * np.eye(n)
    else:
        A = A * np.round(rng.uniform(0.4, 1.2) / max(radius(A), 0.5), 1)
    keywords = {"dt": 0 if kind == "continuous" else True, "discount": rng.choice([1, 1, 1, 0.9])}
    if kind == "noisy":
        keywords["noise"] = [(0.1 * matrix(n, n), 0.1 * matrix(n, m))]
    structure, p = rng.choice(["none", "outputs", "mask", "both"], p=[0.1, 0.4, 0.25, 0.25]), n
    if structure in ("outputs", "both"):
        p = rng.integers(1, n + 1)
        keywords["C"] = matrix(p, n)
    if structure in ("mask", "both"):
        keywords["mask"] = rng.random((m, p)) < 0.6
        keywords["mask"][rng.integers(m), rng.integers(p)] = True
    if kind == "continuous" and "C" in keywords and p < n and seed % 2:  # an infinite gain then costs no jolt
        S = null_space(keywords["C"])
    return lf.Problem(A, B, L.T @ L, 10 ** rng.uniform(-1, 1, m), Sigma=S @ S.T, **keywords)


def margin(p, K):
    """The distance from the edge of stability, and the size of the poles."""
    (A, B), gain = reference.discounted(p), K if p.C is None else K @ p.C
    if p.noise:
        return 1 - radius(reference.noisy_loop(p, gain)[2]), 1
    return (1 - radius(A - B @ gain), 1) if p.dt else (-abscissa(A - B @ gain), radius(A - B @ gain))


def steepness(p, K):
    """By what share the cost changes, to first order, if the gain changes by its own size or by one."""
    return np.linalg.norm(reference.gradient(p, K)) * (1 + np.linalg.norm(K)) / (1 + reference.cost(p, K))


FIELDS = [lf.Gradient(), lf.NaturalGradient(), lf.NaturalGradient(0.5), lf.QuasiNewton(), lf.Newton()]


def run(seed):
    """A flow or an iteration of any field on `problem(seed)`, by default or with Armijo's rule."""
    rng = np.random.default_rng([seed, 1])
    field, driver = FIELDS[rng.integers(len(FIELDS))], rng.choice(["flow", "paper", "armijo"])
    return (
        lf.integrate(problem(seed), field)
        if driver == "flow"
        else lf.iterate(problem(seed), field, stepsize=str(driver))
    )


def check_ending(p, K, ending, steepest):
    (distance, scale), size = margin(p, K), np.abs(K).max()
    if ending in ("minimum", "saddle"):
        assert steepness(p, K) < steepest
    elif ending == "edge":
        assert distance < 1e-2 * scale
    elif ending == "infinity":
        assert size > 30


def check_run(result):
    p = result.problem
    costs = np.array([lf.evaluate(p, K).cost for K in result.K])
    np.testing.assert_allclose(result.cost, costs, rtol=1e-9)
    if result.status != "unstable":  # such a run may have jumped to a gain at which SciPy loses its digits
        np.testing.assert_allclose(costs[-1], reference.cost(p, result.gain), rtol=1e-5, atol=1e-9)
    if result.settings.get("stepsize") == "Armijo":
        assert (np.diff(costs) <= 1e-7 * np.abs(costs[:-1]) + 1e-12).all()
    if result.status == "converged":
        assert result.stats.get("ending", "minimum") == "minimum"
        check_ending(p, result.gain, "minimum", 1e-3)
    elif result.message.startswith("Stalled") and "Downhill" not in result.message:
        check_ending(p, result.gain, result.stats.get("ending", "minimum").replace("minimum", ""), 1e-3)


def check_optimum(p, best):
    np.testing.assert_allclose(best.cost, reference.cost(p, best.K), rtol=1e-5, atol=1e-9)
    endings = {"converged": "minimum", "boundary": "edge", "unbounded": "infinity"}
    check_ending(p, lf.evaluate(p, best.K).K, endings[best.status], 1e-6)


def widest_margin(p):
    """Of stability, by Nelder-Mead from many starts."""
    free, rng = np.ones((p.m, p.p), bool) if p.mask is None else p.mask, np.random.default_rng(0)

    def excess(entries):
        K = np.zeros(free.shape)
        K[free] = entries
        return -margin(p, K)[0]

    starts = rng.standard_normal((12, free.sum())) * 10 ** rng.uniform(-1, 1, (12, 1))
    return -min(minimize(excess, start, method="Nelder-Mead", options={"maxfev": 300}).fun for start in starts)


def check_refusal(p, message):
    """Only these causes are known, and each must be true."""
    if "No stabilizing gain was found" in message or "not stabilizable" in message or "not detectable" in message:
        assert widest_margin(p) < 1e-6
    elif "no stabilizing optimum" in message:
        free = p.replace(C=None, mask=None, Q=p.Q + 1e-12 * np.eye(p.n))
        assert margin(free, reference.optimal_gain(free))[0] < 1e-3
    else:
        assert "needs an invertible" in message or "the cost is constant" in message
        C = np.eye(p.n) if p.C is None else p.C
        variances = np.linalg.eigvalsh(C @ reference.matrices(p, lf.stabilize(p))[1] @ C.T)
        assert variances[0] < 1e-10 * max(variances[-1], 1)
