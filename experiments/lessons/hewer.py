"""Hewer's iteration beats its own flow."""

from matplotlib.figure import Figure

import lqrflow as lf


def draw() -> Figure:
    problem = lf.examples.double_integrator()
    field, start = lf.QuasiNewton(), [[1.6, 1.2]]
    flow, steps = lf.integrate(problem, field, start), lf.iterate(problem, field, start, tol=1e-10)
    figure, (left, right) = lf.plot.figure(2, size=(6.4, 5.6))
    lf.plot.landscape(problem, field, flow, steps, limits=[[-0.15, 1.9], [0.6, 1.7]], ax=left)
    left.set_title("Hewer's steps leave the flow")
    lf.plot.convergence(flow, steps, ax=right).set_title("and overtake it: the digits double")
    return figure
