"""Small spline bases, multiplied together over the axes of a surface."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from cqreg.core.scales import Scale
from cqreg.core.types import Bools, Floats

_CHUNK = 8192  # points at a time, so that temporaries stay in the processor's cache


def usual_knots(events: int, axes: int) -> int:
    """Per axis, for a pilot."""
    return (
        int(np.clip(round(events**0.3), 2, 9)) if axes == 1 else 2 + (events > 60) + (events > 600)
    )


@dataclass(frozen=True)
class SplineBasis:
    """Cubic B-splines; or, if `natural`, cubic splines that are straight past their last knots."""

    knots: tuple[Floats, ...]
    natural: bool = False
    #: (2, axes): rows beyond these count as at them, so that outliers have little leverage.
    bounds: Floats | None = None
    #: On a logarithmic scale the covariate itself joins the basis, which then holds its lines.
    scale: Scale | None = None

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
    def around_events(cls, x: Floats, event: Bools, count: int) -> "SplineBasis":
        """Knots at quantiles of the rows, within the range of the events.

        At quantiles of the events alone they would miss the peaks, where events are fewest.
        """
        knots, events = [], event.any()
        for values in x:
            inside = values[
                (values[event].min(initial=np.inf) <= values)
                & (values <= values[event].max(initial=-np.inf))
            ]
            own = (
                np.unique(np.quantile(inside, np.linspace(0.05, 0.95, count))) if events else inside
            )
            # Two knots anywhere give the straight lines.
            knots.append(
                own if len(own) > 1 else np.array([0.0, np.abs(values).max(initial=0) or 1.0])
            )
        return cls(tuple(knots), natural=True)

    def at(self, x: Floats) -> Floats:
        """(basis functions, points)"""
        if x.shape[1] > _CHUNK:
            return np.hstack(
                [self.at(x[:, at : at + _CHUNK]) for at in range(0, x.shape[1], _CHUNK)]
            )
        product = np.ones((1, x.shape[1]))
        x = x if self.bounds is None else np.clip(x, *self.bounds[:, :, None])
        for values, knots in zip(x, self.knots, strict=True):
            if self.natural:
                part = _natural(knots, values)
            else:
                part = (
                    BSpline.design_matrix(np.clip(values, knots[0], knots[-1]), knots, 3)
                    .toarray()
                    .T
                )
            product = (product[:, None] * part).reshape(-1, x.shape[1])
        return product if self.scale is None else np.vstack([product, self.scale.inverse(x[0])])


def _natural(knots: Floats, x: Floats) -> Floats:
    """(knots, points): each natural cubic spline that is 1 at one knot and 0 at the others."""
    count, gaps = len(knots), np.diff(knots)
    unit, second = np.eye(count), np.zeros((count, count))
    chords = np.diff(unit, axis=0) / gaps[:, None]
    system = (
        np.diag(gaps[1:] + gaps[:-1]) / 3
        + (np.diag(gaps[1:-1], 1) + np.diag(gaps[1:-1], -1))[: count - 2, : count - 2] / 6
    )
    second[1:-1] = np.linalg.solve(system, np.diff(chords, axis=0))
    piece = np.clip(np.searchsorted(knots, x) - 1, 0, count - 2)
    along = (x - knots[piece]) / gaps[piece]
    inside = np.clip(along, 0, 1)

    def bend(share: Floats, beyond: Floats) -> Floats:
        return (share**3 - share + (3 * share**2 - 1) * beyond) * gaps[piece] ** 2 / 6

    lines = unit[:, piece] * (1 - along) + unit[:, piece + 1] * along
    left, right = bend(1 - inside, inside - along), bend(inside, along - inside)
    return lines + second.T[:, piece] * left + second.T[:, piece + 1] * right
