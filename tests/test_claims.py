"""The counterexamples of docs/math.md."""

import numpy as np
import pytest
from claims import claims, lollipop_claims

import lqrflow as lf

HALF = lf.Problem(0.5, 1)


@pytest.mark.parametrize(
    ("name", "problem", "K", "sides"),
    [
        ("1 printed", HALF, 0, (0.508, 0)),
        ("2 printed", HALF, 0, (9.027, 4.266)),
        ("3 printed: q₀ of the theorem", HALF, 0, (0.0045, -1.215)),
        ("3 printed: q₀ of the proof", HALF, 0, (0.0045, -0.620)),
        ("4 printed", HALF.replace(Q=0.1, R=0.1), 0, (1.096, -5.747)),
        ("5 printed", HALF.replace(Sigma=0.1), 0, (0.0157, 0.0147)),
        ("6 printed", lf.Problem(np.zeros((3, 3)), np.eye(3)), 0.1, (3.015, 2.474)),
        ("7 printed: 0 ⪯", lf.Problem([[0, 1], [0, 0]], [0, 1]), [0.5, 0.5], (0, -0.0371)),
        ("7 printed: ΔᵀM", HALF, 0, (0, -0.1457)),
    ],
)
def test_the_printed_form_fails_where_the_corrected_ones_hold(name, problem, K, sides):
    found = claims(problem, K)
    (claim,) = (claim for key, claim in found.items() if key.startswith(name))
    assert not claim.holds
    assert claim == pytest.approx(sides, rel=1e-3, abs=6e-5)
    assert all(claim.holds for key, claim in found.items() if "corrected" in key)


def test_the_unscaled_lollipop_has_no_finite_cost_at_zero():
    assert [claim.holds for claim in lollipop_claims(10, 10).values()] == [False, True]
    with pytest.raises(lf.InputError, match="spectral radius 1,"):
        lf.evaluate(lf.Problem(lf.examples.lollipop().A / 0.9, np.eye(20)), 0)


def test_a_small_sigma_alone_does_not_favour_the_natural_flow():
    problem = lf.Problem(0.9, 0.1, Sigma=0.5)
    assert lf.asymptotic_rate(problem, lf.Gradient()) > lf.asymptotic_rate(problem, lf.NaturalGradient())
