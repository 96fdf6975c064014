"""Array type aliases."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Always double precision, though NumPy's stubs cannot prove that of every operation.
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
