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
TEMPERATURE, NOISY_TS, CHECKED = 0.1, np.arange(1.0, 6.0), 20
FINEST = 2**17  # steps of the script's reference, up to the last time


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
    field = lf.Langevin("gradient", TEMPERATURE)
    return lf.ensemble(lf.Problem(A=1, B=1), field, np.ones(count), ts=NOISY_TS, rtol=rtol).K[:CHECKED, :, 0, 0]


def noisy_script(count: int, steps: int, noise: np.ndarray | None = None) -> np.ndarray:
    """Euler-Maruyama for x⁺ = x + u, with the closed form of the gradient of f = (1 + k²)/(k(2 − k))."""
    rng, k, h, samples = np.random.default_rng(0), np.ones(count), NOISY_TS[-1] / steps, []
    for j in range(steps):
        dW = h**0.5 * rng.standard_normal(count) if noise is None else noise[j]
        k = k - h * 2 * (k * k + k - 1) / (k * (2 - k)) ** 2 + (2 * TEMPERATURE) ** 0.5 * dW
        samples += [k] if (j + 1) % (steps // len(NOISY_TS)) == 0 else []
    return np.transpose(samples)


def script_steps(error: float, finest: int) -> int:
    """The fewest, among doublings, whose error on the same paths is no larger."""
    noise = np.random.default_rng(1).standard_normal((5 * finest, CHECKED)) / finest**0.5
    exact, steps = noisy_script(CHECKED, len(noise), noise), 320
    while 2 * steps < len(noise):
        if np.std(noisy_script(CHECKED, steps, noise.reshape(steps, -1, CHECKED).sum(axis=1)) - exact) <= error:
            break
        steps *= 2
    return steps


def langevin(args: Namespace) -> None:
    rows = []
    for rtol in args.noisy_rtols:
        ours, _, paths = in_new_process(timed_call, noisy_paths, args.runs[0], rtol)
        error = float(np.std(paths - noisy_paths(len(paths), rtol / 300)))
        steps = script_steps(error, min(FINEST, 2 ** round(np.log2(30 / error))))
        script, _, _ = in_new_process(timed_call, noisy_script, args.runs[0], steps)
        rows.append([f"{rtol:.0e}", f"{error:.0e}", show(ours), f"{steps:,}", ratio(script, ours)])
    common.print_markdown(
        [f"{args.runs[0]:,} noisy paths, `rtol`", "Error", "`ensemble`", "Script's steps", "Ratio"], rows
    )
