"""The rows that one level's fit rests on, as arrays."""

from typing import NamedTuple

from cqreg.core.spells import Spells
from cqreg.core.types import Floats, Ints


class CheckedRows(NamedTuple):
    #: On the right-censored scale, which is `sign` times the user's.
    spells: Spells
    sign: float
    weights: Floats
    #: (2, rows), if they are known.
    limits: Floats | None
    clusters: Ints | None
