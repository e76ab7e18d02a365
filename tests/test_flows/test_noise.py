"""Multiplicative noise, against Kronecker products, value iteration, closed forms and published gains."""

import json

import jax
import numpy as np
import pytest
import reference
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from reference import MASK, SHARED, differences, needs_shared, noisy_problem, radius, relative

import lqrflow as lf
from flows.lyapunov import second_moments
from flows.problem import plant_of
from flows.runtime.compilation import compiled

K_SMALL = 0.05 * np.arange(6.0).reshape(2, 3) - 0.1


def mean_square_radius(p, K):
    return radius(reference.noisy_loop(p.replace(discount=1), K if p.C is None else K @ p.C)[2])


def value_iteration(p, steps=2000):
    As, Bs, _ = reference.noisy_loop(p, np.zeros((p.m, p.n)))
    X = p.Q
    for _ in range(steps):
        G = sum(Bs.mT @ X @ As) + p.N.T
        K = np.linalg.solve(p.R + sum(Bs.mT @ X @ Bs), G)
        X = p.Q + sum(As.mT @ X @ As) - G.T @ K
        X = (X + X.T) / 2
    return K


@pytest.mark.parametrize("changes", [{}, {"discount": 0.9}, {"Sigma": [1, 0, 0]}, {"C": [[1, 0, 2], [0, 1, 1]]}])
def test_the_calculus(changes):
    p = noisy_problem().replace(**changes)
    K = K_SMALL[:, : p.p]
    at = lf.evaluate(p, K)
    for ours, expected in zip((at.X, at.Y, at.H), reference.matrices(p, K), strict=False):
        assert relative(ours, expected) < 1e-13
    assert relative(at.gradient.ravel(), differences(lambda K: reference.cost(p, K), K)) < 1e-8
    assert relative(lf.hessian(p, K), differences(lambda K: reference.gradient(p, K).ravel(), K)) < 1e-8


def test_units_do_not_matter():
    p, T = noisy_problem(), np.array([1e-6, 1, 1e6])
    noise = [(T[:, None] * A / T, T[:, None] * B) for A, B in p.noise]
    weights = p.Q / np.outer(T, T), p.R, p.N / T[:, None], p.Sigma * np.outer(T, T)
    scaled = lf.Problem(T[:, None] * p.A / T, T[:, None] * p.B, *weights, noise=noise)
    assert_allclose(lf.optimum(scaled).gain * T, lf.optimum(p).gain, rtol=1e-11)


@pytest.mark.parametrize("margin", [1e-2, 1e-6, -1e-6, -1e-2, -3])
def test_the_edge_of_mean_square_stability(margin):
    p = noisy_problem()
    g = ((1 - margin) / mean_square_radius(p, K_SMALL)) ** 0.5
    p = p.replace(A=g * p.A, B=g * p.B, noise=[(g * A, g * B) for A, B in p.noise])
    if margin > 0:
        assert_allclose(lf.evaluate(p, K_SMALL).cost, reference.cost(p, K_SMALL), rtol=1e-14 / margin)
    else:
        with pytest.raises(lf.InputError, match=f"in mean square.*mean-square radius {1 - margin:.6g}"):
            lf.evaluate(p, K_SMALL)


@pytest.mark.parametrize("n", [1, 4, 8, 9, 20])
def test_the_radius(n):
    Fs = np.random.default_rng(n).standard_normal((2, 3, n, n))
    assert_allclose(second_moments.radius(Fs), [radius(sum(np.kron(F, F) for F in one)) for one in Fs], rtol=1e-10)


def test_the_radius_where_eigenvalues_crowd(monkeypatch):
    monkeypatch.setattr(second_moments, "ARPACK_RESTARTS", 1)
    A = lf.examples.mass_spring(6).A
    Fs = np.array([A, 1e-3 * np.roll(A, 1, axis=0)])
    assert_allclose(second_moments.radius(Fs), radius(sum(np.kron(F, F) for F in Fs)), rtol=1e-10)


@pytest.mark.parametrize("changes", [{}, {"discount": 0.8}])
@pytest.mark.parametrize("open_loop", [0.6, 1.3])
def test_the_optimum(open_loop, changes):
    p = noisy_problem(open_loop=open_loop).replace(**changes)
    assert relative(lf.optimum(p).gain, value_iteration(p)) < 1e-11
    assert radius(reference.noisy_loop(p, lf.stabilize(p))[2]) < 1


def test_a_hundred_states():
    p = noisy_problem(open_loop=1.05, n=100, m=30, size=0.15)
    As, Bs = (np.array(stack) for stack in zip((p.A, p.B), *p.noise, strict=True))
    best = lf.optimum(p)
    G = sum(Bs.mT @ best.X @ As) + p.N.T
    assert relative(best.gain, np.linalg.solve(p.R + sum(Bs.mT @ best.X @ Bs), G)) < 1e-11
    assert relative(best.X, p.Q + sum(As.mT @ best.X @ As) - G.T @ best.gain) < 1e-11
    assert np.linalg.eigvalsh(best.X)[0] > 0


@pytest.mark.parametrize(
    ("field", "solver"),
    [
        ("gradient", "stiff"),
        ("natural", "auto"),
        ("quasi-newton", "stiff"),
        ("newton", "auto"),
        ("natural", "explicit"),
    ],
)
def test_flows_follow_scipy(field, solver):
    p, ts = noisy_problem(), [0.01, 0.1, 0.5]
    flow = lf.integrate(p, field, K_SMALL, ts=ts, solver=solver)
    assert relative(flow.K, reference.flow(p, flow.field, K_SMALL, ts, rtol=1e-8)) < 1e-6
    assert_allclose(flow.mean_square_radius, [mean_square_radius(p, K) for K in flow.K], rtol=1e-12)
    assert_allclose(flow.gap, [reference.cost(p, K) - lf.optimum(p).cost for K in flow.K], rtol=1e-8, atol=1e-13)


def test_automatic_derivatives_for_a_field_of_ones_own():
    class Mine(lf.Field):
        def __call__(self, loop):
            return -loop.gradient

    p = noisy_problem()
    jacobian = compiled(lambda plant, K: jax.jacfwd(lambda K: Mine()(lf.ClosedLoop(plant, K, together=True)))(K))
    assert relative(-jacobian(plant_of(p), K_SMALL).reshape(6, 6), lf.hessian(p, K_SMALL)) < 1e-11


@pytest.mark.parametrize(("field", "stepsize"), [("gradient", "armijo"), ("natural", 0.05), ("quasi-newton", "paper")])
def test_iterations(field, stepsize):
    p = noisy_problem()
    steps = lf.iterate(p, field, stepsize=stepsize)
    assert (steps.status, relative(steps.gain, value_iteration(p)) < 1e-6) == ("converged", True)


def test_a_step_that_is_stable_only_on_average():
    steps = lf.iterate(lf.Problem(0.5, 1, noise=[(None, 1)]), "natural", stepsize=0.7)
    assert (steps.status, "mean-square radius" in steps.message) == ("unstable", True)
    assert abs(0.5 - steps.stats["unstable_gain"][0][0]) < 1


@pytest.mark.parametrize("structure", [{"mask": MASK}, {"C": [[1, 0, 2], [0, 1, 1]]}])
def test_structures(structure):
    p = noisy_problem(open_loop=1.0).replace(**structure)
    best = lf.optimum(p, starts=2)
    assert (best.status, mean_square_radius(p, best.gain) < 1) == ("converged", True)
    assert np.abs(reference.gradient(p, best.gain)).max() < 1e-8 * best.cost


def test_zero_noise_gives_the_plain_results():
    p = reference.random_problem(open_loop=1.2)
    assert_array_equal(lf.optimum(p.replace(noise=[(np.zeros((3, 3)), None)])).gain, lf.optimum(p).gain)
    assert relative(lf.optimum(p.replace(noise=[(1e-9 * p.A, None)])).gain, reference.optimal_gain(p)) < 1e-12


@pytest.mark.parametrize("a", [1.40, 1.43])
def test_the_uncertainty_threshold(a):
    """With unit noise on the input, the least radius is a²/2."""
    p = lf.Problem(a, 1, noise=[(None, 1)])
    if a**2 < 2:
        assert relative(lf.optimum(p).gain, value_iteration(p)) < 1e-10
    else:
        with pytest.raises(lf.InputError, match=rf"noise is too strong.*radius {a * a / 2:.4f}"):
            lf.optimum(p)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lf.Problem(1, 1, dt=0, noise=[(1, 1)]), "continuous time"),
        (lambda: lf.Problem(1, 1, noise=0.1), "list of pairs"),
        (lambda: lf.Problem(np.eye(2), [0, 1], noise=[(np.eye(3), None)]), r"noise\[0\]\[0\].*2×2"),
        (lambda: lf.optimum(lf.Problem(np.diag([2, 0]), [0, 1], noise=[(None, [0, 0.1])])), "no input reaches"),
        (lambda: lf.iterate(noisy_problem(), "gradient", stepsize=lf.GradientStep()), "noisy plant.*armijo"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(lf.InputError, match=words):
        call()


def test_noise_is_saved_and_tells_cases_apart(tmp_path):
    p = noisy_problem()
    steps = lf.iterate(p, "quasi-newton")
    steps.save(tmp_path / "run.npz")
    again = lf.Trajectory.load(tmp_path / "run.npz")
    assert_array_equal(again.mean_square_radius, steps.mean_square_radius)
    assert lf.optimum(again.problem).cost == lf.optimum(p).cost
    plants = {"three": p, "one": p.replace(noise=p.noise[:1])}
    assert_allclose(
        lf.sweep(plants, "quasi-newton", solver="stiff")["cost"],
        [lf.optimum(q).cost for q in plants.values()],
        rtol=1e-9,
    )


def test_noise_in_files(tmp_path):
    p = noisy_problem()
    (A1, _), (A2, B2), (_, B3) = p.noise
    plant = {"A": p.A, "B": p.B, "dt": 0.1}
    scipy.io.savemat(tmp_path / "p.mat", plant | {"noise": {"A1": A1, "A2": A2, "B2": B2, "B3": B3}})
    members = plant | {"noise": [[A1, None], [A2, B2], [None, B3]]}
    (tmp_path / "p.json").write_text(json.dumps(members, default=np.ndarray.tolist))
    for name in ("p.mat", "p.json"):
        assert_array_equal(*(list(map(np.hstack, q.noise)) for q in (lf.load(tmp_path / name), p)))
        assert lf.load(tmp_path / name, variables={"noise": None}).noise is None
    np.savez(tmp_path / "other.npz", **plant, noise=0.1)
    assert lf.load(tmp_path / "other.npz").noise is None
    np.savez(tmp_path / "stack.npz", **plant, noise=[A1, A2])
    with pytest.warns(UserWarning, match="noise.*is not used"):
        lf.load(tmp_path / "stack.npz")
    np.savez(tmp_path / "continuous.npz", A=p.A, B=p.B, **{"noise.A1": A1})
    with pytest.raises(lf.InputError, match="discrete time"):
        lf.load(tmp_path / "continuous.npz", 0.1)


@needs_shared
@pytest.mark.parametrize("name", ["noisy_basic", "noisy_network", "noisy_suspension"])
def test_published(name):
    p, expected = lf.load(SHARED / "published" / f"{name}.json"), reference.published(name)[1]
    steps = lf.iterate(p, "quasi-newton", tol=1e-10)
    assert relative(lf.optimum(p).gain, expected["gain"]) < 1e-8
    assert relative(steps.gain, expected.get("printed_gain", expected["gain"])) < 1e-6
    assert_allclose(steps.cost[-1], expected["cost"], rtol=1e-9)
    assert_allclose(steps.mean_square_radius[-1], expected["mean_square_radius"], rtol=1e-8)
    blind = lf.optimum(p.replace(noise=None)).gain
    assert_allclose(lf.mean_square_radius(p, blind), expected["mean_square_radius_of_noise_blind_gain"], rtol=1e-9)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("n", [3, 32])
def test_the_optimum_from_the_riccati_recursion_is_a_fixed_point(n, seed):
    rng = np.random.default_rng(seed)
    quiet, units = reference.random_problem(seed, 0.5 + seed / 8, n, 1 + n // 3), 10 ** rng.uniform(-seed, seed, n)
    A, B, D = quiet.A * units[:, None] / units, quiet.B * units[:, None], np.outer(units, units)
    problem = lf.Problem(
        A, B, quiet.Q / D, quiet.R, quiet.N / units[:, None], quiet.Sigma * D, noise=[(0.2 * A, 0.1 * B)]
    )
    best, plain = lf.optimum(problem), quiet.replace(noise=[(0.2 * quiet.A, 0.1 * quiet.B)])
    assert_allclose(best.cost, reference.cost(plain, best.K * units), rtol=1e-10)
    assert np.abs(reference.gradient(plain, best.K * units)).max() < 1e-9 * best.cost
