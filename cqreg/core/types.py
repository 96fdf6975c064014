"""Type aliases."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: Always double precision, though NumPy's stubs cannot prove that of every operation.
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

#: A pandas or polars frame, or a dict of columns. Neither library is needed to name it.
Data: TypeAlias = object
#: One value per row, in whatever NumPy or pandas can read; or the name of a column.
PerRow: TypeAlias = object
Numbers: TypeAlias = Sequence[float] | NDArray[np.number[Any]]
Seed: TypeAlias = int | np.random.Generator | None
CovKeywords: TypeAlias = Mapping[str, PerRow]
Label: TypeAlias = Hashable

Kernel = Literal["epanechnikov", "biweight", "triangular", "gaussian"]
Solver = Literal["simplex", "mm", "irls"]
Pilot = Literal["spline", "local"]
Search = Literal["auto", "exhaustive", "local"]
CovType = Literal["perturb", "pairs", "cluster", "block", "survey", "kernel", "none"]
Missing = Literal["drop", "raise"]
Which = Literal["response", "time", "latent", "observed", "outcome"]
