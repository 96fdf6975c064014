"""Small spline bases, multiplied together over the axes of a surface."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from cqreg.core.types import Floats


@dataclass(frozen=True)
class SplineBasis:
    """Cubic B-splines; or, if `natural`, cubic splines that are straight past their last knots."""

    knots: tuple[Floats, ...]
    natural: bool = False

    @classmethod
    def cubic(cls, x: Floats, events: int) -> "SplineBasis":
        inner = int(np.clip(round(events**0.2), 1, 8)) if len(x) == 1 else int(events > 1000)
        inner = inner if events >= 50 else 0
        knots = []
        for values in x:
            low, high = values.min(), values.max()
            middle = np.unique(np.quantile(values, np.linspace(0, 1, inner + 2)[1:-1]))
            middle = middle[(low < middle) & (middle < high)]
            knots.append(np.concatenate([[low] * 4, middle, [high] * 4]))
        return cls(tuple(knots))

    @classmethod
    def around_events(cls, x: Floats, everywhere: Floats) -> "SplineBasis":
        """Knots at quantiles of the events' covariates `x`, so that each piece has events."""
        events = x.shape[1]
        count = (
            np.clip(round(events**0.3), 2, 9) if len(x) == 1 else 2 + (events > 60) + (events > 600)
        )
        knots = []
        for values, others in zip(x, everywhere, strict=True):
            own = np.unique(np.quantile(values, np.linspace(0.05, 0.95, count))) if events else ()
            knots.append(np.array(own if len(own) > 1 else [others.min(), others.max() + 1e-300]))
        return cls(tuple(knots), natural=True)

    def at(self, x: Floats) -> Floats:
        """(basis functions, points)"""
        product = np.ones((1, x.shape[1]))
        for values, knots in zip(x, self.knots, strict=True):
            inside = np.clip(values, knots[0], knots[-1])
            if self.natural:
                cardinal = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
                part = cardinal(inside).T + cardinal(inside, 1).T * (values - inside)
            else:
                part = BSpline.design_matrix(inside, knots, 3).toarray().T
            product = (product[:, None] * part).reshape(-1, x.shape[1])
        return product
