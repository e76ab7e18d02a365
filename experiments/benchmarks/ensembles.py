"""Many runs from many starts, with and without noise. Each time is that of a new process, with no cache."""

import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import common
import numpy as np

import lqrflow as lf
from benchmarks.timing import in_new_process, peak_memory, ratio, show

TS = np.linspace(0, 5, 50)
LOOPED = 200  # flows of the loop that are timed. It has nothing to compile, so its time is in proportion
TEMPERATURE, START, NOISY_END = 0.1, [0.9, 1.45], 5.0
CHECKED = 64  # paths, over which an error is the root mean square
SCRIPT_STEPS, FINER = 1000, 16  # its reference takes so many times more


def timed_call(work: Callable[..., Any], *args: Any) -> tuple[float, str, Any]:
    started = time.perf_counter()
    result = work(*args)
    return time.perf_counter() - started, peak_memory(), result


def by_ensemble(starts: np.ndarray) -> np.ndarray:
    return lf.ensemble(lf.examples.paper(4), "gradient", starts, ts=TS).K[:LOOPED]


def by_loop(starts: np.ndarray) -> np.ndarray:
    problem = lf.examples.paper(4)
    return np.array([lf.integrate(problem, "gradient", K, ts=TS).K for K in starts])


def by_vmap(starts: np.ndarray) -> np.ndarray:
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    problem = lf.examples.paper(4)
    term = diffrax.ODETerm(lf.jax.vector_field("gradient", problem.A, problem.B))
    options: Any = {
        "saveat": diffrax.SaveAt(ts=TS.tolist()),
        "stepsize_controller": diffrax.PIDController(rtol=1e-8, atol=1e-10),
    }

    def flow(K0: Any) -> Any:
        return diffrax.diffeqsolve(term, diffrax.Dopri8(), 0.0, TS[-1], 1e-4, K0, **options).ys

    return np.asarray(jax.jit(jax.vmap(flow))(starts))[:LOOPED]


def ensembles(args: Namespace) -> None:
    starts, rows = lf.random_gains(lf.examples.paper(4), max(args.runs)), []
    looped, _, path = in_new_process(timed_call, by_loop, starts[:LOOPED])
    for count in args.runs:
        ours, memory, our_path = in_new_process(timed_call, by_ensemble, starts[:count])
        script, _, _ = in_new_process(timed_call, by_vmap, starts[:count])
        loop, difference = looped * count / len(path), np.abs(our_path - path[:count]).max()
        rows.append([f"{count:,}", show(ours), memory, ratio(loop, ours), ratio(script, ours), f"{difference:.0e}"])
    header = "Flows", "`ensemble`", "Memory", "Ratio to a loop", "Ratio to `vmap`", "Difference from the loop"
    common.print_markdown(header, rows)


def noisy_paths(count: int, rtol: float) -> np.ndarray:
    field, starts = lf.Langevin("gradient", TEMPERATURE), np.tile(START, (count, 1))
    return lf.ensemble(lf.examples.double_integrator(), field, starts, ts=[NOISY_END], rtol=rtol).gain[:CHECKED]


def noisy_script(noise: np.ndarray, h: float) -> np.ndarray:
    """Euler-Maruyama on all paths at once, with the Lyapunov equations in Kronecker form. `noise` has W's changes."""
    problem = lf.examples.double_integrator()
    A, B, K = problem.A, problem.B, np.tile(START, (noise.shape[1], 1, 1))
    for dW in noise:
        F = A - B @ K
        inverse = np.linalg.inv(np.eye(4) - np.einsum("pij,pkl->pikjl", F, F).reshape(-1, 4, 4))
        X = ((np.eye(2) + K.mT @ K).reshape(-1, 1, 4) @ inverse).reshape(F.shape)
        Y = (inverse @ np.eye(2).ravel()).reshape(F.shape)
        K = K - h * 2 * (K - B.T @ X @ F) @ Y + (2 * TEMPERATURE) ** 0.5 * dW
    return K


def langevin(args: Namespace) -> None:
    """The script's error is in proportion to its step, and its time to their number. Both are measured, and scaled."""
    rng, count, h = np.random.default_rng(0), args.runs[0], NOISY_END / SCRIPT_STEPS
    fine = rng.standard_normal((FINER * SCRIPT_STEPS, CHECKED, 1, 2)) * (h / FINER) ** 0.5
    coarse = fine.reshape(SCRIPT_STEPS, FINER, CHECKED, 1, 2).sum(axis=1)
    script_error = np.std(noisy_script(coarse, h) - noisy_script(fine, h / FINER))
    script, _, _ = timed_call(noisy_script, rng.standard_normal((SCRIPT_STEPS, count, 1, 2)) * h**0.5, h)
    rows = []
    for rtol in args.noisy_rtols:
        ours, _, paths = in_new_process(timed_call, noisy_paths, count, rtol)
        error = float(np.std(paths - noisy_paths(len(paths), rtol / 100)))
        factor = script_error / error
        rows.append(
            [f"{rtol:.0e}", f"{error:.0e}", show(ours), f"{factor * SCRIPT_STEPS:,.0f}", ratio(factor * script, ours)]
        )
    common.print_markdown([f"{count:,} noisy paths, `rtol`", "Error", "`ensemble`", "Script's steps", "Ratio"], rows)
