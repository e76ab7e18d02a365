"""The choice of a solver for a user's field, which may keep moving for good without being stiff."""

import numpy as np

from flows.runs.run import Progress
from flows.solvers.choice import STIFF_WINDOW, SolverChoice
from flows.solvers.ode import ODE
from flows.types import EPS, Floats

STIFF_STEP = 1  # over the fastest rate of decay: stability, and not accuracy, keeps an explicit step this short
KRYLOV_VECTORS = 6
CHATTER = 0.3  # the share of rejected steps from which a solver is taken to slide along a jump of the field


class OwnFieldChoice(SolverChoice):
    """`idle_steps` are those in a row in which the run has stood still, chattered or circled."""

    def _will_not_arrive(self, now: Progress, steps: int, is_moving: bool) -> bool:
        if self.is_at_rest(now) or (
            not self.is_stiff and self.step * _decay_rate(self.ode, now.t, self.Z) > STIFF_STEP
        ):
            return super()._will_not_arrive(now, steps, is_moving)
        chatters = self.work.rejected > CHATTER * self.work.steps
        self.idle_steps = self.idle_steps + steps if self.circles or chatters or not is_moving else 0
        return self.idle_steps >= STIFF_WINDOW and self.steps_to_end(now) > self.settings.max_steps - now.steps


@np.errstate(all="ignore")
def _decay_rate(ode: ODE, t: float, Z: Floats) -> float:
    """The largest −Re λ of the Jacobian, by Arnoldi's method on forward differences."""
    equation = ode.equation
    sizes = equation.entries(ode.atol / ode.rtol + np.abs(Z))

    def slope(x: Floats) -> Floats:
        return equation.entries(equation.evaluate(ode.plant, t, Z + equation.from_entries(sizes * x))[1]) / sizes

    here, step = slope(0 * sizes), EPS**0.5
    vectors, images = [np.random.default_rng(0).standard_normal(len(sizes))], []
    for _ in range(min(KRYLOV_VECTORS, len(sizes))):
        basis = np.linalg.qr(np.transpose(vectors))[0]
        images.append((slope(step * basis[:, -1]) - here) / step)
        if not np.isfinite(images[-1]).all():
            return np.inf
        vectors.append(images[-1])
    return float(-np.linalg.eigvals(basis.T @ np.transpose(images)).real.min())
