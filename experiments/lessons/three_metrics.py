"""Three flows from one start."""

from matplotlib.figure import Figure

import lqrflow as lf

TRIANGLE = [[-0.3, 4.2], [-0.2, 2.2]]


def draw() -> Figure:
    problem = lf.examples.double_integrator()
    fields = lf.Gradient(), lf.NaturalGradient(1), lf.NaturalGradient(2)
    flows = [lf.integrate(problem, field, [[0.1, 1.9]]) for field in fields]
    figure, (whole, left, right) = lf.plot.figure(3, size=(5.2, 6))
    lf.plot.landscape(problem, limits=TRIANGLE, ax=whole).set(aspect="equal", title="The gains that stabilize")
    lf.plot.landscape(problem, None, *flows, limits=[[-0.25, 1.15], [0.7, 2.1]], ax=left).set_aspect("equal")
    lf.plot.convergence(*flows, ax=right)
    left.set_title("Three metrics, three paths")
    right.set_title("and three speeds")
    return figure
