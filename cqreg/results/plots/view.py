"""What a plot of a regression shows, and on which scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cqreg.core.options import fraction, not_applicable
from cqreg.core.types import Floats
from cqreg.exceptions import DataError
from cqreg.results.curves.named import NamedCurve
from cqreg.results.scales import response_scale
from cqreg.storage.records import Record, Rows


@dataclass(frozen=True)
class View:
    """What to show, and on which scale."""

    rows: Rows | None
    alpha: float
    which: str | None
    #: Whether to draw the responses too. None leaves that to the plot.
    points: bool | None

    @classmethod
    def of(cls, record: Record, alpha: float, which: str | None, points: bool | None) -> View:
        description = record.description
        scale = response_scale(description, which, pd.DataFrame(), None)
        if scale.limits is not None and np.isnan(description.limits).any():
            raise ValueError(
                f"which={which!r} needs one limit for all rows. Draw predict() for chosen rows."
            )
        if scale.limits is None and which == "outcome":
            which = "time" if scale.logarithm else None
        if not record.description.design.blocks:
            not_applicable("the formula has no curve", points=points)
        if points and record.rows is None:
            raise DataError("points=True needs the fitted rows, which remove_data() deleted.")
        return cls(record.rows, fraction("alpha", alpha), which, points)

    @property
    def on_time(self) -> bool:
        return self.which in ("time", "outcome")

    @property
    def is_observed(self) -> bool:
        """Whether quantiles are cut at known limits."""
        return self.which in ("observed", "outcome")

    def require_latent(self, subject: str) -> None:
        if self.is_observed:
            raise ValueError(
                f"which={self.which!r} cuts quantiles at the limits, but {subject} is an effect on "
                f"the latent outcome. Use get_margeff(which={self.which!r})."
            )

    def scale(self, curve: NamedCurve) -> Callable[[Floats], Floats]:
        scale = response_scale(curve.description, self.which, pd.DataFrame(), None)
        if curve.is_quantile:
            return replace(scale, limits=curve.description.limits if self.is_observed else None)
        self.require_latent(curve.name)
        return scale.of_effects
