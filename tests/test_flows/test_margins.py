"""Gain, phase and disk margins."""

import control
import numpy as np
import pytest
import reference_controllers as ref
from numpy.testing import assert_allclose
from reference import abscissa, needs_shared, radius
from scipy.linalg import block_diag

import lqrflow as lf


def random_loop(seed):
    """State feedback or a controller with states, in either time base, and well off its optimum."""
    rng = np.random.default_rng(seed)
    n, m, dt = rng.integers(1, 5), rng.integers(1, 4), [True, 0][seed % 2]
    p = ref.noisy_sensors(seed, dt, order=n, n=n, m=m, unstable=rng.uniform(-0.4, 0.4))
    p = p if seed % 4 < 2 else p.replace(C=None, sensor_noise=None, order=0)
    K = lf.optimum(p).K
    change = K * rng.standard_normal(K.shape)
    while ref.cost(p, K + change) == np.inf:
        change /= 2
    return p, K + change


def loop_at(p, K, i):
    """L at input i with the others closed, by python-control."""
    plant = control.ss(p.A, p.B, ref.sensors(p)[0], 0, p.dt)
    whole = -control.ss(*ref.parts(p, K), p.dt) * plant
    return control.feedback(whole, np.diag(np.arange(p.m) != i).astype(float))[i, i]


def is_stable(p, L, factor):
    F = L.A - factor * L.B @ L.C
    return radius(F) < 1 if p.dt else abscissa(F) < 0


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("first", range(0, 240, 60))
def test_random_loops_against_python_control(first):
    for seed in range(first, first + 60):
        p, K = random_loop(seed)
        found, i = lf.margins(p, K), seed % p.m
        L, low, high = loop_at(p, K, i), found.gain_low[i], found.gain_high[i]
        assert all(is_stable(p, L, g) for g in np.geomspace(max(low, 1e-6) * (1 + 1e-7), min(high, 1e6) * (1 - 1e-7)))
        assert (low == 0 or not is_stable(p, L, low * (1 - 1e-7))) and (
            high > 1e9 or not is_stable(p, L, high * (1 + 1e-7))
        )
        # Tustin's map keeps every margin, and python-control's exact methods are for continuous time.
        S = control.feedback(1, L) - 0.5
        if p.dt:
            inverse = np.linalg.inv(S.A + np.eye(S.nstates))
            S = control.ss(
                inverse @ (S.A - np.eye(S.nstates)), 2 * inverse @ S.B, S.C @ inverse, S.D - S.C @ inverse @ S.B
            )
        assert found.disk[i] == pytest.approx(1 / control.norm(S, "inf", tol=1e-9, method="scipy"), rel=1e-6), seed
        phases = control.stability_margins((S + 0.5) ** -1 - 1, returnall=True)[1]
        assert found.phase[i] == pytest.approx(np.abs(phases).min(initial=np.inf), rel=1e-5), seed


@needs_shared
def test_doyles_margins():
    p, case = ref.published_case("doyle")
    regulator, expected = p.replace(C=None, sensor_noise=None, order=0), case["margins"]
    found = lf.margins(p, lf.optimum(p).K)
    assert_allclose(found.gain_low.round(3), expected["lqg_gain_low"])  # which is given to three places
    assert_allclose(found.gain_high, expected["lqg_gain_high"])
    assert_allclose(found.disk, expected["lqg_disk"], rtol=1e-10)
    assert_allclose(lf.margins(regulator, lf.optimum(regulator).K).disk, expected["lqr_disk"], rtol=1e-10)


def test_an_integrator_in_both_time_bases():
    found = lf.margins(lf.Problem(0, 1, dt=0), 3)
    assert_allclose([found.gain_low, found.gain_high, found.phase, found.disk], [[0], [np.inf], [90], [2]])
    found = lf.margins(lf.Problem(1, 1), 1)  # L = 1/(z − 1)
    assert_allclose([found.gain_low, found.gain_high, found.phase, found.disk], [[0], [2], [60], [2 / 3]])
    assert repr(found) == "Margins(gain factor 0 to 2, phase 60°, disk 0.667)"


def test_an_input_that_is_not_used_has_no_limits():
    found = lf.margins(lf.Problem(1, [[1, 1]], dt=0), [[2], [0]])
    assert (found.gain_low[1], found.gain_high[1], found.phase[1], found.disk[1]) == (0, np.inf, np.inf, 2)


@pytest.mark.parametrize("damping", [1e-3, 1e-6, 1e-9])
def test_a_lightly_damped_mode_is_not_missed(damping):
    """Its resonance is a circle of diameter 1/2 on the negative axis, far above the rest of the loop."""
    w = 1234.5
    A = block_diag(-1e-3, [[-damping * w, w], [-w, -damping * w]])
    found = lf.margins(lf.Problem(A, [1, 1, 0], dt=0), [1e-3, -damping * w, 0])
    assert_allclose([found.gain_high, found.disk], [[2], [2 / 3]], rtol=1e-4)


def test_a_crossover_that_only_grazes():
    """|L| peaks at 1 + 1e-8, at ω = 1, where the phase is 0."""
    found = lf.margins(lf.Problem([[0, 1], [-1, -1]], [0, 1], dt=0), [0, 1 + 1e-8])
    assert_allclose(found.phase, 180 - np.degrees(2e-8**0.5), atol=1e-5)


@pytest.mark.parametrize("n", [2, 6])
def test_repeated_poles(n):
    """T = z⁻ⁿ or 1/(s + 1)ⁿ, which no eigenvectors give."""
    shift, last, first = np.eye(n, k=1), np.eye(n)[-1], np.eye(n)[0]
    deadbeat = lf.margins(lf.Problem(shift + np.outer(last, first), last), first)
    assert_allclose([deadbeat.gain_high, deadbeat.phase, deadbeat.disk], [[2], [60], [2 / 3]])
    lags = lf.margins(lf.Problem(shift - np.eye(n) + np.outer(last, first), last, dt=0), first)
    assert_allclose(lags.gain_high, 1 + np.cos(np.pi / n) ** -n if n > 2 else np.inf)


def test_a_plant_whose_own_coordinates_lose_the_digits():
    """The optimal regulator has |1 + L| ≥ 1."""
    p = lf.Problem(np.diag(np.arange(1.0, 11)), np.ones(10), dt=0)
    found = lf.margins(p, lf.optimum(p).K)
    assert found.gain_low <= 0.5 and found.gain_high == np.inf and found.phase >= 60 and found.disk >= 2 / 3


def test_the_loop_gain_is_what_python_control_needs():
    p = lf.Problem([[0, 1, 0], [0, 0, 1], [0, -1, -2]], [0, 0, 1], C=[1, 0, 0], dt=0)
    gain, phase, _, _ = control.margin(lf.to_control(p, 0.5, "loop"))
    assert_allclose([lf.margins(p, 0.5).gain_high, lf.margins(p, 0.5).phase], [[gain], [phase]])


def test_what_has_no_margins():
    with pytest.raises(lf.InputError, match="does not stabilize"):
        lf.margins(lf.Problem(2, 1), 0)
    with pytest.raises(lf.InputError, match="only the discounted plant"):
        lf.margins(lf.Problem(1.1, 1, discount=0.5), 0)
    with pytest.warns(UserWarning, match="plant's mean"):
        assert_allclose(lf.margins(lf.Problem(1, 1, noise=[(0.1, None)]), 1).gain_high, 2)
