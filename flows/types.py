"""Names for the arrays that the library hands around, and the bounds of float64."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]  # (m, n), true at each free entry of the gain
Array: TypeAlias = Any  # of NumPy or of JAX, in a formula that runs on both
MaybeNone: TypeAlias = Any  # None so rarely that a type checker should not make every caller ask

EPS = float(np.finfo(np.float64).eps)
TINY = 1e-300  # added to a divisor that may be zero
