"""The quick part of experiments/real_plants.py."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import EXPECTED, needs_shared, relative, shared_plant

import lqrflow as lf

pytestmark = needs_shared


@pytest.mark.parametrize("name", EXPECTED)
def test_optimum(name):
    entry = EXPECTED[name]
    if "refuse" in entry:
        with pytest.raises(lf.InputError, match=entry["refuse"].split(":")[0]):
            lf.optimum(shared_plant(name))
    else:
        assert relative(lf.optimum(shared_plant(name)).K, entry["K"]) <= entry["tolerance"]


@pytest.mark.parametrize("field", [lf.Gradient(), lf.NaturalGradient(), lf.QuasiNewton()], ids=lambda field: field.name)
@pytest.mark.parametrize("name", ["darex_1_07", "darex_2_01", "darex_2_02", "darex_2_05", "quadrotor_tinympc"])
def test_flows(name, field):
    flow = lf.integrate(shared_plant(name), field)
    assert flow.status == "converged"
    assert relative(flow.gain, EXPECTED[name]["K"]) < 1.01e-6


@pytest.mark.parametrize("run", [lf.integrate, lf.iterate])
def test_the_small_entry_of_two_scales_converges_too(run):
    entry = EXPECTED["edge_two_scales"]
    result = run(shared_plant("edge_two_scales"), lf.NaturalGradient(), entry["K0"])
    assert result.status == "converged"
    assert_allclose(result.gain.diagonal(), np.diagonal(entry["K"]), rtol=2e-6)
