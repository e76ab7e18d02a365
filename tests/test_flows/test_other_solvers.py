"""The solvers of SciPy and diffrax under `integrate`, against a right-hand side from SciPy alone."""

import os
import signal
import threading

import diffrax
import numpy as np
import pytest
import reference
import scipy.integrate
from reference import MASK, continuous_problem, random_problem, relative

import lqrflow as lf
from flows.solvers.methods import DIFFRAX_NAMES, SCIPY_NAMES
from lqrflow.cli.main import main

DOUBLE, K0 = lf.examples.double_integrator(), np.array([[0.9, 1.45]])
TS = [0.001, 0.03, 0.5]


def near_the_edge(problem):
    """A gain that stabilizes by a relative 1e-3."""
    direction = np.ones((problem.m, problem.p)) * (1 if problem.mask is None else problem.mask)
    inside, outside = 0.0, -50.0
    for _ in range(50):
        middle = (inside + outside) / 2
        poles = np.linalg.eigvals(problem.A - problem.B @ (middle * direction))
        is_stable = abs(poles).max() < 1 if problem.dt else poles.real.max() < 0
        inside, outside = (middle, outside) if is_stable else (inside, middle)
    return 0.999 * inside * direction


def scipys_path(problem, start):
    def slope(t, k):
        return -reference.gradient(problem, k.reshape(start.shape)).ravel()

    solution = scipy.integrate.solve_ivp(slope, (0, TS[-1]), start.ravel(), "LSODA", TS, rtol=1e-11, atol=1e-13)
    return solution.y.T.reshape(-1, *start.shape)


def check_path(problem, solver, rtol=1e-8, error=1e-5):
    start = near_the_edge(problem)
    flow = lf.integrate(problem, "gradient", start, ts=TS, solver=solver, rtol=rtol)
    assert flow.status == "reached_end"
    assert relative(flow.K, scipys_path(problem, start)) < error
    assert problem.mask is None or not flow.K[:, ~problem.mask].any()
    return flow


@pytest.mark.parametrize("solver", SCIPY_NAMES)
@pytest.mark.parametrize("make", [random_problem, continuous_problem])
@pytest.mark.parametrize("mask", [None, MASK], ids=["free", "masked"])
def test_scipys_methods_follow_the_flow_from_near_the_edge(solver, make, mask):
    assert check_path(make().replace(mask=mask), solver).stats["method"] == solver


# Each is a program to compile, so they take turns with the time bases and the mask.
@pytest.mark.slow
@pytest.mark.parametrize(("turn", "solver"), list(enumerate(DIFFRAX_NAMES)))
def test_the_methods_of_diffrax_follow_the_flow_from_near_the_edge(turn, solver):
    problem = (continuous_problem if turn % 2 else random_problem)().replace(mask=MASK if turn % 3 else None)
    rtol, error = {"ImplicitEuler": (1e-5, 1e-2)}.get(solver, (1e-7, 1e-4))  # its error is the root of rtol
    stats = check_path(problem, solver, rtol, error).stats
    assert (stats["method"], stats["backend"]) == (solver, "jax")
    assert stats["evaluations"] >= stats["steps"] > stats["rejected"]
    assert (stats["jacobians"] > 0) == solver.startswith(("Impl", "Kv", "Ken", "Sil"))


@pytest.mark.parametrize("solver", [*SCIPY_NAMES, diffrax.Tsit5])
def test_a_run_converges_and_a_long_one_comes_to_rest(solver):
    best = reference.optimal_gain(DOUBLE)
    flow = lf.integrate(DOUBLE, lf.Momentum("gradient", 0.01) if solver == "Radau" else "gradient", K0, solver=solver)
    assert flow.status == "converged" and relative(flow.gain, best) < 1e-6
    long = lf.integrate(DOUBLE, "gradient", K0, t_end=1e12, solver=solver)
    assert long.status == "reached_end" and relative(long.gain, best) < 1e-6 and long.stats["steps"] < 2000


def test_the_counts_are_those_that_the_solvers_keep():
    made = []

    class Watched(scipy.integrate.Radau):
        def _step_impl(self):
            result = super()._step_impl()
            made[:] = [self.nfev, self.njev]
            return result

    stats = lf.integrate(DOUBLE, "gradient", K0, t_end=0.5, solver=Watched).stats
    assert [stats["method"], stats["evaluations"], stats["jacobians"]] == ["Watched", *made]

    plain, halved = (
        lf.integrate(DOUBLE, "gradient", K0, t_end=0.5, solver=solver, rtol=1e-4).stats
        for solver in (diffrax.Bosh3(), diffrax.HalfSolver(diffrax.Heun()))
    )
    assert plain["evaluations"] == 3 * plain["steps"] + 1
    assert (halved["method"], halved["evaluations"]) == ("HalfSolver(Heun)", 3 * 2 * halved["steps"])


def test_an_explicit_method_stalls_on_a_stiff_flow_and_an_implicit_one_does_not():
    problem = lf.Problem(np.diag([0.9, 0.5]), np.eye(2), Sigma=[1, 1e-8])
    flow = lf.integrate(problem, "gradient", solver="rk45")
    assert flow.status == "stalled" and "too stiff for the RK45 solver" in flow.message
    assert relative(lf.integrate(problem, "gradient", solver="LSODA").gain, reference.optimal_gain(problem)) < 1e-6


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("RK4", "Choose among auto, explicit, stiff, RK23"),
        (diffrax.Euler(), "no error estimate.*HalfSolver"),
        (diffrax.SPaRK(), "plain ODE"),
        (diffrax.HalfSolver, "needs arguments"),
        (scipy.integrate.solve_ivp, "Give a name"),
        ("Radau", "dense Jacobian, which here has 10,000 rows.*stiff"),
        ("Kvaerno5", "dense Jacobian"),
    ],
)
def test_a_solver_that_cannot_do_the_job_is_refused(solver, message):
    with pytest.raises(lf.InputError, match=message):
        lf.integrate(lf.Problem(0.5 * np.eye(100), np.eye(100)), "gradient", solver=solver)


@pytest.mark.parametrize("solver", ["LSODA", "ImplicitEuler"])
def test_ctrl_c_keeps_the_samples(solver):
    timers = []

    def press_soon(_):
        if not timers:
            timers.append(threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)))
            timers[0].start()

    with pytest.raises(lf.Interrupted) as stop:
        lf.integrate(random_problem(), lf.Momentum("gradient", 1e3) if solver == "LSODA" else "gradient",
                     solver=solver, tol=1e-9, progress=press_soon)  # fmt: skip
    assert stop.value.trajectory.status == "interrupted" and len(stop.value.trajectory) > 10


def test_sweeps_files_plots_and_the_command_line_take_the_names(tmp_path, capsys):
    tables = [lf.sweep(DOUBLE, "gradient", solver=solver, out=tmp_path) for solver in ("BDF", scipy.integrate.BDF)]
    assert [(table["solver"][0], table.resumed) for table in tables] == [("BDF", 0), ("BDF", 1)]
    lf.compare(DOUBLE, "natural", K0, solver=scipy.integrate.RK45).flow.save(tmp_path / "run.npz")
    loaded = lf.Trajectory.load(tmp_path / "run.npz")
    assert loaded.settings["solver"] == "RK45" and lf.plot.convergence(loaded).lines
    assert main(["integrate", "double-integrator", "--solver", "Radau"]) == 0
    assert "flow, Radau" in capsys.readouterr().out
    assert main(["integrate", "double-integrator", "--solver", "Radar"]) == 2
