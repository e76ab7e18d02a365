"""A field as the right-hand side of an ODE, for a solver of the user's choice."""

from __future__ import annotations

from flows.equation.examination import lasting_equation
from flows.equation.vector_field import VectorField
from flows.fields.names import FieldLike, as_field
from flows.problem import Problem, check_problem, plant_of, with_mask
from flows.rates import with_default_mass
from flows.solvers.settings import check_has_right_hand_side


def vector_field(problem: Problem, field: FieldLike) -> VectorField:
    """The function v(t, K) = dK/dt that `integrate` follows. It goes as it is into `solve_ivp` and `diffrax.ODETerm`.

    Args:
        problem: the plant and its weights.
        field: the direction, or its name, as in `integrate`.

    Example:
        >>> from scipy.integrate import solve_ivp
        >>> v = lf.vector_field(lf.examples.double_integrator(), "gradient")
        >>> solve_ivp(v, (0, 2), [0.9, 1.45], "Radau", jac=v.jacobian).y[:, -1].round(3)
        array([0.434, 1.028])
    """
    check_problem(problem)
    field = with_default_mass(problem, check_has_right_hand_side(as_field(field, problem)))
    plant, free = plant_of(problem), plant_of(with_mask(problem, field.mask)).free
    return VectorField(plant, lasting_equation(field, plant, free))
