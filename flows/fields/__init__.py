"""The vector fields dK/dt. Each is defined once, for its flow and for its iteration.

base     what a field is
descent  the paper's fields, and Newton's
function a user's function as a field
loops    the loops that a user's code is given
derived  fields that are made of another: with momentum, and modified
langevin a field with noise
names    the built-in fields by name
"""

from flows.fields.base import Field
from flows.fields.descent import Gradient, NaturalGradient, Newton, ProjectedGradient, QuasiNewton

__all__ = ["Field", "Gradient", "NaturalGradient", "Newton", "ProjectedGradient", "QuasiNewton"]
