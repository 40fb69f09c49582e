"""Names for the array types that cross module borders."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

# A fleet's cores pass arrays. A single sensor's pass tuples, which cost a tenth as much to make.
Numbers: TypeAlias = Sequence[int] | NDArray[Any]

# Which sensors: their indices, or EVERYONE, by which NumPy copies nothing.
Sensors: TypeAlias = Ints | slice
EVERYONE = slice(None)
