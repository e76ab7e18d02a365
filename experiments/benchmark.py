"""Time lqrflow against SciPy, SLICOT and NumPy scripts. Every figure is a ratio within this one run."""

import copy
import functools
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import baselines
import common
import numpy as np
from scipy.linalg import solve_discrete_are
from threadpoolctl import ThreadpoolController

import lqrflow as lf

TS = np.linspace(0, 5, 50)
ACCURACY: dict[str, Any] = {"ts": TS, "rtol": 1e-8, "atol": 1e-10}
SOLVERS = {"SciPy": baselines.scipy_lyapunov, "SLICOT": baselines.slicot_lyapunov}
THREADS = sorted({1, os.cpu_count() or 1})
CONTROLLER = ThreadpoolController()


def plant(n: int, seed: int = 0) -> lf.Problem:
    return lf.examples.paper(n, 0.9, seed).replace(Sigma=0.5)


def copies(problem: lf.Problem) -> Iterator[lf.Problem]:
    """A problem remembers its optimum, so each timed call gets one that has never been used."""
    while True:
        yield copy.copy(problem)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def best(*works: Callable[[], Any], seconds: float) -> list[tuple[float, Any]]:
    """The best time of each, taken in turns so that a change in the machine's speed hits all alike."""
    rounds: list[list[tuple[float, Any]]] = []
    while not rounds or (sum(t for turn in rounds for t, _ in turn) < seconds and len(rounds) < 50):
        rounds.append([timed(work) for work in works])
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True)]


def on_threads(count: int, work: Callable[[], Any]) -> Callable[[], Any]:
    def limited() -> Any:
        with CONTROLLER.limit(limits=count):
            return work()

    return limited


def script(name: str, problem: lf.Problem, solvers: dict[str, Any], run: Callable[[Any], Any]) -> tuple[str, Any]:
    """The solver and thread count that evaluate the field fastest, and `run` on that field."""
    choices = [(label, count) for label in solvers for count in THREADS]
    fields = {label: baselines.field(name, problem.A, problem.Sigma, solver) for label, solver in solvers.items()}
    trials = [on_threads(count, functools.partial(fields[label], problem.A / 2)) for label, count in choices]
    label, count = choices[int(np.argmin([t for t, _ in best(*trials, seconds=0.3 + problem.n / 100)]))]
    return label, on_threads(count, lambda: run(fields[label]))


def flow_script(name: str, problem: lf.Problem, solvers: dict[str, Any]) -> tuple[str, Any]:
    return script(name, problem, solvers, lambda direction: baselines.flow(direction, problem.n, **ACCURACY))


def show(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def product_rate() -> float:
    """Floating-point operations per second in large matrix products on all cores, by the faster library."""
    import jax

    with jax.enable_x64(True):
        Z = np.random.default_rng(0).standard_normal((1000, 1000))
        on_device, square = jax.device_put(Z), jax.jit(lambda Z: Z @ Z)
        return 2e9 / min(
            best(work, seconds=1)[0][0] for work in (lambda: square(on_device).block_until_ready(), lambda: Z @ Z)
        )


def flow_row(problem: lf.Problem, field: lf.Field, rate: float, seconds: float) -> list[str]:
    fresh = copies(problem)

    def ours() -> lf.Trajectory:
        return lf.integrate(next(fresh), field, **ACCURACY)

    cold, _ = timed(ours)
    doubling = baselines.Doubling()
    label, theirs = flow_script(field.name, problem, SOLVERS)
    _, numpy = flow_script(field.name, problem, {"NumPy": doubling})
    doubling.calls = doubling.products = 0
    (slow, gains), (plain, _), *turns = best(theirs, numpy, *[ours] * (5 if problem.n < 50 else 1), seconds=seconds)
    warm, flow = min(turns, key=lambda turn: turn[0])
    exact = lf.integrate(problem, field, ts=TS, rtol=1e-12).K
    errors = [np.linalg.norm(K - exact, axis=(1, 2)).max() / np.linalg.norm(exact[-1]) for K in (flow.K, gains)]
    products = flow.stats["evaluations"] * (doubling.products / doubling.calls + 2 + field.needs_Y)
    return [
        *(str(problem.n), field.name, show(cold), show(warm), f"{show(slow)} {label}", f"**{slow / warm:.1f}×**"),
        *(f"{plain / warm:.1f}×", f"{2 * problem.n**3 * products / warm / rate:.0%}", "{:.0e}, {:.0e}".format(*errors)),
    ]


def flows(args: Namespace) -> None:
    import diffrax  # noqa: F401  # so that the first cold time is compilation, like the others

    rate = product_rate()
    print(f"Matrix products reach {rate / 1e9:.0f} GFLOP/s.\n")
    fields = lf.Gradient(), lf.NaturalGradient(), lf.QuasiNewton()
    rows = (flow_row(plant(n), field, rate, args.seconds * (1 + n / 25)) for n in args.sizes for field in fields)
    header = "n", "Field", "Cold", "Warm", "Script", "Ratio", "Ratio to NumPy doubling", "Share of product rate"
    common.print_markdown((*header, "Error: ours, script's"), rows)


def optimum_row(n: int, seconds: float) -> list[str]:
    import control

    problem, I = plant(n), np.eye(n)
    A, fresh = np.array(problem.A), copies(problem)

    def ours() -> np.ndarray:
        return lf.optimum(next(fresh)).K

    def by_scipy() -> np.ndarray:
        X = solve_discrete_are(A, I, I, I)
        return np.linalg.solve(I + X, X @ A)

    cold, _ = timed(ours)
    counts = THREADS if n <= 300 else THREADS[-1:]  # large problems take minutes, and gain from threads
    rivals = (lambda: control.dlqr(A, I, I, I, method="slycot")[0], by_scipy)
    # BLAS threads spin for a while after a call, so ours runs more than once per turn.
    runs = best(*(on_threads(c, work) for work in rivals for c in counts), *[ours] * 3 * len(counts), seconds=seconds)
    parts = runs[: len(counts)], runs[len(counts) : 2 * len(counts)], runs[2 * len(counts) :]
    *fastest, (warm, K) = (min(part, key=lambda run: run[0]) for part in parts)
    errors = ", ".join(f"{baselines.gain_error(A, gain):.0e}" for gain in (K, *(gain for _, gain in fastest)))
    return [str(n), show(cold), show(warm), *(f"**{t / warm:.1f}×**" for t, _ in fastest), errors]


def optimum(args: Namespace) -> None:
    header = "n", "Cold", "Warm", "Ratio to `dlqr`", "Ratio to SciPy", "Error: ours, `dlqr`, SciPy"
    common.print_markdown(header, (optimum_row(n, args.seconds) for n in args.optimum_sizes))


def in_new_process(work: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *args).result()


def sweep_times(count: int) -> list[float]:
    plants = [plant(4, seed) for seed in range(count)]
    times = []
    for _ in range(3):
        fresh = [copy.copy(problem) for problem in plants]
        seconds, table = timed(functools.partial(lf.sweep, fresh, "gradient", **ACCURACY))
        assert set(table["status"]) == {"reached_end"}
        times.append(seconds)
    return [times[0], min(times[1:])]


def batch(args: Namespace) -> None:
    cold, warm = in_new_process(sweep_times, args.count)
    plants = [plant(4, seed) for seed in range(args.count)]

    def loop(solver: baselines.Lyapunov) -> list[np.ndarray]:
        return [baselines.flow(baselines.field("gradient", p.A, p.Sigma, solver), 4, **ACCURACY) for p in plants]

    slow = {label: timed(on_threads(1, functools.partial(loop, solver)))[0] for label, solver in SOLVERS.items()}
    rows = ([label, show(t), f"**{t / cold:.1f}×**", f"{t / warm:.1f}×"] for label, t in slow.items())
    header = f"{args.count} flows at n = 4", "Script", f"Ratio, cold ({show(cold)})", f"Ratio, warm ({show(warm)})"
    common.print_markdown(header, rows)


def startup(args: Namespace) -> None:
    with tempfile.TemporaryDirectory() as cache:

        def process(*words: str) -> Callable[[], Any]:
            environment = os.environ | {"LQRFLOW_CACHE": cache}
            return lambda: subprocess.run([sys.executable, *words], env=environment, check=True, capture_output=True)

        ours = process("-m", "lqrflow", "integrate", args.plant)
        first, _ = timed(ours)
        (second, _), (bare, _) = best(ours, process("-c", "import jax"), seconds=3 * args.seconds)
    row = show(first), show(second), show(bare), f"**{second / bare:.1f}×**"
    common.print_markdown(("`lqrflow integrate`, first run", "Later runs", "`import jax`", "Ratio"), [row])


def natural_flow(n: int) -> tuple[float, float]:
    """The seconds of a warm flow, and the process's peak memory in GB."""
    fresh = copies(plant(n))
    lf.integrate(next(fresh), lf.NaturalGradient(), t_end=1, max_steps=1)
    [(seconds, _)] = best(lambda: lf.integrate(next(fresh), lf.NaturalGradient(), **ACCURACY), seconds=2)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def scale(args: Namespace) -> None:
    (small, _), (large, memory) = (in_new_process(natural_flow, n) for n in (args.large // 10, args.large))
    header = f"Natural flow, n = {args.large // 10}", f"n = {args.large}", "Ratio (n³ is 1000×)", "Peak memory"
    common.print_markdown(header, [(show(small), show(large), f"**{large / small:.0f}×**", f"{memory:.2f} GB")])


def iteration(args: Namespace) -> None:
    problem, mask, count = lf.examples.lollipop(), lf.examples.lollipop_mask(), 40 * args.count

    def ours() -> lf.Trajectory:
        return lf.iterate(problem, lf.ProjectedGradient(mask), max_iterations=count)

    eta = float(ours().t[1])
    rows = []
    for label, solver in SOLVERS.items():
        _, theirs = script(
            "gradient", problem, {label: solver}, lambda d: baselines.projected_descent(d, mask, eta, count)
        )
        (slow, K), (warm, steps) = best(theirs, ours, seconds=2 * args.seconds)
        np.testing.assert_allclose(steps.gain, K, rtol=1e-8, atol=1e-12)
        rows.append((label, f"{count / slow:,.0f}", f"{count / warm:,.0f}", f"**{slow / warm:.1f}×**"))
    common.print_markdown(("Lollipop, paper's step", "Script, iterations/s", "lqrflow, iterations/s", "Ratio"), rows)


PARTS = {part.__name__: part for part in (scale, flows, optimum, batch, startup, iteration)}


def study(args: Namespace) -> None:
    for name in args.only:
        PARTS[name](args)


if __name__ == "__main__":
    options = common.parser(__doc__, out=False)
    options.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="the parts to run")
    options.add_argument("--sizes", type=int, nargs="+", default=[4, 20, 100, 300], help="n of the flows")
    options.add_argument("--optimum-sizes", type=int, nargs="+", default=[100, 300, 1000], help="n of the optimum")
    options.add_argument("--large", type=int, default=1000, help="n of the large flow")
    options.add_argument("--count", type=int, default=256, help="flows in the batch")
    options.add_argument("--plant", default="cart-pole", help="the plant for the command line's start-up")
    options.add_argument("--seconds", type=float, default=4, help="how long to repeat a small measurement")
    common.run(study, options, cache=False)
