"""Warm flows, the optimum, sweeps and iterations on the paper's plants."""

import copy
import functools
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import common
import numpy as np
from scipy.linalg import solve_discrete_are

import lqrflow as lf
from benchmarks import baselines
from benchmarks.timing import THREADS, best, copies, in_new_process, peak_memory, ratio, show, timed

TS = np.linspace(0, 5, 50)
SWEEP_SEEDS = 8
ACCURACY: dict[str, Any] = {"ts": TS, "rtol": 1e-8, "atol": 1e-10}
FIELDS = lf.Gradient(), lf.NaturalGradient(), lf.QuasiNewton()
SOLVERS = {"SciPy": baselines.scipy_lyapunov, "SLICOT": baselines.slicot_lyapunov}
OUR_RUNS = 6  # per turn, since a rival's BLAS threads spin for a while after its call
LARGEST_FOR_LIBRARIES = 100  # states; at 300 their Lyapunov solvers take minutes per flow


def plant(n: int, seed: int = 0) -> lf.Problem:
    return lf.examples.paper(n, 0.9, seed).replace(Sigma=0.5)


def fastest(name: str, problem: lf.Problem, solvers: dict[str, Any]) -> tuple[str, Callable[..., Any], int]:
    """The Lyapunov solver that evaluates the field fastest, the field on it, and its best thread count."""
    fields = {label: baselines.field(name, problem.A, problem.Sigma, solver) for label, solver in solvers.items()}
    choices = [(label, field, count) for label, field in fields.items() for count in THREADS]
    trials = [functools.partial(field, problem.A / 2) for _, field, _ in choices]
    times = best(*trials, seconds=0.3, threads=[count for *_, count in choices])
    return choices[int(np.argmin([seconds for seconds, _ in times]))]


def flow_row(problem: lf.Problem, field: lf.Field, seconds: float) -> list[str]:
    fresh, exact = copies(problem), lf.integrate(problem, field, ts=TS, rtol=1e-11).K

    def error(gains: np.ndarray) -> float:
        return float(np.linalg.norm(gains - exact, axis=(1, 2)).max() / np.linalg.norm(exact[-1]))

    def ours(rtol: float) -> np.ndarray:
        return lf.integrate(next(fresh), field, ts=TS, rtol=rtol, atol=rtol / 100).K

    rivals = [fastest(field.name, problem, {"NumPy": baselines.doubling})]
    if problem.n <= LARGEST_FOR_LIBRARIES:
        rivals.append(fastest(field.name, problem, SOLVERS))
    scripts = [functools.partial(baselines.flow, direction, problem.n, **ACCURACY) for _, direction, _ in rivals]
    their_error = error(timed(scripts[0], rivals[0][2])[1])
    rtol = ACCURACY["rtol"]
    while (our_error := error(ours(rtol))) > their_error:
        rtol *= min(their_error / our_error, 0.7)

    works, threads = [*scripts, functools.partial(ours, rtol)], [*(count for *_, count in rivals), None]
    numpy, *library, warm = (t for t, _ in best(*works, seconds=seconds, threads=threads))
    against = f"{ratio(library[0], warm)} {rivals[1][0]}" if library else ""
    return [str(problem.n), field.name, show(warm), against, ratio(numpy, warm), f"{our_error:.0e}, {their_error:.0e}"]


def flows(args: Namespace) -> None:
    rows = (flow_row(plant(n), field, args.seconds * min(n, 100) / 25) for n in args.sizes for field in FIELDS)
    header = "n", "Field", "Time", "Ratio to a library's solver", "Ratio to NumPy doubling", "Error: ours, script's"
    common.print_markdown(header, rows)


def functions(args: Namespace) -> None:
    """A user's plain function beside the built-in field that it equals, each as a default call."""

    def row(n: int) -> list[str]:
        fresh = copies(plant(n))
        fields: list[Any] = [lf.Gradient(), lambda loop: -loop.gradient]
        works = [functools.partial(lambda field: lf.integrate(next(fresh), field), field) for field in fields]
        (built_in, _), (plain, _) = best(*works, seconds=args.seconds)
        return [str(n), show(plain), show(built_in), ratio(built_in, plain)]

    common.print_markdown(("n", "`lambda loop: -loop.gradient`", "`Gradient()`", "Ratio"), map(row, args.sizes))


def beside(ours: Callable[[], Any], *rivals: Callable[[], Any], seconds: float) -> list[tuple[float, Any]]:
    """The best time and the result of each, with the rivals at their best thread count."""
    turn = [(work, count) for work in rivals for count in THREADS] + [(ours, None)] * OUR_RUNS
    runs = best(*(work for work, _ in turn), seconds=seconds, threads=[count for _, count in turn])
    by_time = sorted(zip(runs, turn, strict=True), key=lambda pair: pair[0][0])
    return [next(run for run, (work, _) in by_time if work is wanted) for wanted in (ours, *rivals)]


def optimum_row(n: int, seconds: float) -> list[str]:
    import control

    problem, I = plant(n), np.eye(n)
    A, fresh = np.array(problem.A), copies(problem)

    def ours() -> np.ndarray:
        return lf.optimum(next(fresh)).K

    def by_control() -> np.ndarray:
        return control.dlqr(A, I, I, I, method="slycot")[0]

    def by_scipy() -> np.ndarray:
        X = solve_discrete_are(A, I, I, I)
        return np.linalg.solve(I + X, X @ A)

    (warm, K), *theirs = beside(ours, by_control, by_scipy, seconds=seconds)
    errors = ", ".join(f"{baselines.gain_error(A, gain):.0e}" for gain in (K, *(gain for _, gain in theirs)))
    return [str(n), show(warm), *(ratio(t, warm) for t, _ in theirs), errors]


def optimum(args: Namespace) -> None:
    header = "n", "`optimum`", "Ratio to `dlqr`", "Ratio to SciPy", "Error: ours, `dlqr`, SciPy"
    common.print_markdown(header, (optimum_row(n, args.seconds) for n in args.optimum_sizes))


def continuous_row(n: int, m: int, seconds: float) -> list[str]:
    import control

    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((n, n)) / np.sqrt(n), np.eye(n) if m == n else rng.standard_normal((n, m))
    fresh = copies(lf.Problem(A, B, dt=0))

    def ours() -> np.ndarray:
        return lf.optimum(next(fresh)).K

    def theirs() -> np.ndarray:
        return control.lqr(A, B, np.eye(n), np.eye(m), method="slycot")[0]

    (warm, K), (slow, gain) = beside(ours, theirs, seconds=seconds)
    return [f"{m}×{n}", show(warm), ratio(slow, warm), f"{np.linalg.norm(K - gain) / np.linalg.norm(K):.0e}"]


def continuous(args: Namespace) -> None:
    rows = (continuous_row(n, m, args.seconds) for n in args.optimum_sizes for m in (n, n // 4))
    common.print_markdown(("Continuous time, m×n", "`optimum`", "Ratio to `lqr`", "Difference of the gains"), rows)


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

    slow = {label: timed(functools.partial(loop, solver), threads=1)[0] for label, solver in SOLVERS.items()}
    rows = ([label, show(t), ratio(t, cold), ratio(t, warm)] for label, t in slow.items())
    header = f"{args.count} flows at n = 4", "Script", f"Ratio, cold ({show(cold)})", f"Ratio, warm ({show(warm)})"
    common.print_markdown(header, rows)


def sweep(args: Namespace) -> None:
    """Each in a new process, so that the time includes starting the workers."""
    n, fields = args.sweep_size, len(FIELDS)
    loop, ours = (in_new_process(sweep_or_loop, n, as_sweep) for as_sweep in (False, True))
    header = f"{SWEEP_SEEDS * fields} flows at n = {n}", "A loop over `integrate`", "Ratio"
    common.print_markdown(header, [(show(ours), show(loop), ratio(loop, ours))])


def sweep_or_loop(n: int, as_sweep: bool) -> float:
    plants = [lf.examples.paper(n, seed=seed) for seed in range(SWEEP_SEEDS)]
    if as_sweep:
        return timed(lambda: lf.sweep(plants, FIELDS))[0]
    return timed(lambda: [lf.integrate(problem, field).status for problem in plants for field in FIELDS])[0]


def natural_flow(n: int) -> tuple[float, str]:
    """The seconds of a warm flow, and the process's peak memory."""
    fresh = copies(plant(n))
    lf.integrate(next(fresh), lf.NaturalGradient(), t_end=1, max_steps=1)
    [(seconds, _)] = best(lambda: lf.integrate(next(fresh), lf.NaturalGradient(), **ACCURACY), seconds=2)
    return seconds, peak_memory()


def scale(args: Namespace) -> None:
    (small, _), (large, memory) = (in_new_process(natural_flow, n) for n in (args.large // 10, args.large))
    header = f"Natural flow, n = {args.large // 10}", f"n = {args.large}", "Ratio (n³ is 1000×)", "Peak memory"
    common.print_markdown(header, [(show(small), show(large), ratio(large, small), memory)])


def iteration(args: Namespace) -> None:
    problem, mask, count = lf.examples.lollipop(), lf.examples.lollipop_mask(), 40 * args.count

    def ours() -> lf.Trajectory:
        return lf.iterate(problem, lf.ProjectedGradient(mask), max_iterations=count)

    eta = float(ours().t[1])
    rows = []
    for label, solver in SOLVERS.items():
        _, direction, threads = fastest("gradient", problem, {label: solver})
        theirs = functools.partial(baselines.projected_descent, direction, mask, eta, count)
        (slow, K), (warm, steps) = best(theirs, ours, seconds=2 * args.seconds, threads=[threads, None])
        np.testing.assert_allclose(steps.gain, K, rtol=1e-8, atol=1e-12)
        rows.append((label, f"{count / slow:,.0f}", f"{count / warm:,.0f}", ratio(slow, warm)))
    common.print_markdown(("Lollipop, paper's step", "Script, iterations/s", "lqrflow, iterations/s", "Ratio"), rows)
