import jax
import numpy as np
import pytest
from reference import random_problem
from threadpoolctl import threadpool_info

import lqrflow as lf
from flows.closed_loop import ClosedLoop
from flows.problem import plant_of


def test_a_run_leaves_the_process_as_it_was():
    before = threadpool_info()
    flow = lf.integrate(lf.examples.paper(48), lf.Gradient(), t_end=0.01)
    assert type(flow.K) is np.ndarray
    assert flow.K.dtype == np.float64
    assert jax.numpy.ones(1).dtype == np.float32
    assert all(library in threadpool_info() for library in before)


def test_new_numbers_do_not_recompile(compilations):
    def run(x):
        problem = random_problem(int(10 * x)).replace(Sigma=x)
        lf.integrate(problem, lf.NaturalGradient(x), ts=np.linspace(0, x, int(9 * x)), rtol=x / 1e8, solver="explicit")
        lf.integrate(problem, lf.NaturalGradient(x), tol=x / 1e6, solver="explicit")
        lf.iterate(problem, lf.Gradient(), stepsize=x / 1e6, max_iterations=int(7000 * x), tol=1e-14)

    run(0.5)
    compilations.clear()
    run(1.7)
    assert not compilations


@pytest.mark.parametrize(
    ("field", "solves_Y"),
    [(lf.Gradient(), True), (lf.NaturalGradient(2), True), (lf.NaturalGradient(), False), (lf.QuasiNewton(), False)],
)
def test_a_field_computes_only_what_it_needs(field, solves_Y):
    plant = plant_of(random_problem())

    def direction(Sigma):
        return field(ClosedLoop(plant._replace(Sigma=Sigma), jax.numpy.zeros((2, 3)), together=field.needs_Y))

    with jax.enable_x64(True):
        program = jax.make_jaxpr(direction)(plant.Sigma).jaxpr
    assert any(variable is program.invars[0] for equation in program.eqns for variable in equation.invars) == solves_Y
    assert "eigh" not in str(program)
