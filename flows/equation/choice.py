"""The equation of a field."""

from typing import TypeGuard

import numpy as np

from flows.equation.base import Equation
from flows.equation.langevin import LangevinEquation
from flows.equation.momentum import MomentumEquation
from flows.equation.stateful import StatefulEquation
from flows.fields import Field
from flows.fields.base import StatefulField
from flows.fields.derived import Momentum
from flows.fields.langevin import Langevin
from flows.runtime.backend import is_jax
from flows.types import Array, Mask


def equation_of(field: Field, free: Mask, K0: Array = None, gain_size: float | None = None) -> Equation:
    """`free` has the entries of the gain that both the problem and the field allow. A state needs the last two."""
    if has_own_state(field):
        K0 = np.zeros(free.shape) if K0 is None else K0
        size = gain_size or (1.0 if is_jax(K0) else float(np.abs(K0).max()) or 1.0)
        return StatefulEquation(field, free, K0, size)
    if isinstance(field, Langevin):
        return LangevinEquation(field, free) if field.has_noise else Equation(field.field, free)
    if not isinstance(field, Momentum):
        return Equation(field, free)
    return MomentumEquation(field, free) if field.has_mass else Equation(field.field, free)


def has_own_state(field: Field) -> TypeGuard[StatefulField]:
    """One that the user has defined."""
    return isinstance(field, StatefulField) and type(field).slope is not Momentum.slope
