"""Small spline bases, multiplied together over the axes of a surface."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from cqreg.core.scales import Scale
from cqreg.core.types import Bools, Floats

_CHUNK = 8192  # points at a time, so that temporaries stay in the processor's cache
#: The knots of a curve grow as a power of the number of events, between bounds.
_PILOT_KNOT_RATE = 0.3
_FEWEST_PILOT_KNOTS = 2
_MOST_PILOT_KNOTS = 9
_INNER_KNOT_RATE = 0.2
_MOST_INNER_KNOTS = 8
_EVENTS_FOR_INNER_KNOTS = 50
#: A surface multiplies its axes' bases, so it gains a knot per axis only past these counts.
_EVENTS_FOR_PILOT_SURFACE_KNOTS = (60, 600)
_EVENTS_FOR_INNER_SURFACE_KNOT = 1000
#: The quantiles at which a natural spline's outer knots lie.
_OUTER_KNOT_LEVELS = (0.05, 0.95)


def usual_knots(events: int, axes: int) -> int:
    """The number of knots per axis of a pilot spline."""
    if axes == 1:
        count = round(events**_PILOT_KNOT_RATE)
        return int(np.clip(count, _FEWEST_PILOT_KNOTS, _MOST_PILOT_KNOTS))
    return _FEWEST_PILOT_KNOTS + sum(events > needed for needed in _EVENTS_FOR_PILOT_SURFACE_KNOTS)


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
        """Cubic B-splines with inner knots at equally spaced quantiles of each axis."""
        if events < _EVENTS_FOR_INNER_KNOTS:
            inner = 0
        elif len(x) == 1:
            inner = int(np.clip(round(events**_INNER_KNOT_RATE), 1, _MOST_INNER_KNOTS))
        else:
            inner = int(events > _EVENTS_FOR_INNER_SURFACE_KNOT)
        knots = []
        for values in x:
            low = values.min()
            high = values.max()
            middle = np.unique(np.quantile(values, np.linspace(0, 1, inner + 2)[1:-1]))
            middle = middle[(low < middle) & (middle < high)]
            knots.append(np.concatenate([[low] * 4, middle, [high] * 4]))
        return cls(tuple(knots))

    @classmethod
    def around_events(cls, x: Floats, event: Bools, count: int) -> "SplineBasis":
        """Knots at quantiles of the rows, within the range of the events.

        At quantiles of the events alone they would miss the peaks, where events are fewest.
        """
        knots = []
        for values in x:
            axis_knots = np.empty(0)
            if event.any():
                inside = values[(values[event].min() <= values) & (values <= values[event].max())]
                axis_knots = np.unique(np.quantile(inside, np.linspace(*_OUTER_KNOT_LEVELS, count)))
            if len(axis_knots) < 2:
                # Two knots anywhere give the straight lines.
                axis_knots = np.array([0.0, np.abs(values).max(initial=0) or 1.0])
            knots.append(axis_knots)
        return cls(tuple(knots), natural=True)

    def at(self, x: Floats) -> Floats:
        """The basis (functions, points) at x (axes, points)."""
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
                inside = np.clip(values, knots[0], knots[-1])
                part = BSpline.design_matrix(inside, knots, 3).toarray().T
            product = (product[:, None] * part).reshape(-1, x.shape[1])
        return product if self.scale is None else np.vstack([product, self.scale.inverse(x[0])])


def _natural(knots: Floats, x: Floats) -> Floats:
    """(knots, points): each natural cubic spline that is 1 at one knot and 0 at the others."""
    count = len(knots)
    gaps = np.diff(knots)
    unit = np.eye(count)
    second_derivatives = np.zeros((count, count))
    chords = np.diff(unit, axis=0) / gaps[:, None]
    system = (
        np.diag(gaps[1:] + gaps[:-1]) / 3
        + (np.diag(gaps[1:-1], 1) + np.diag(gaps[1:-1], -1))[: count - 2, : count - 2] / 6
    )
    second_derivatives[1:-1] = np.linalg.solve(system, np.diff(chords, axis=0))
    piece = np.clip(np.searchsorted(knots, x) - 1, 0, count - 2)
    along = (x - knots[piece]) / gaps[piece]
    inside = np.clip(along, 0, 1)

    def cubic_part(share: Floats, beyond: Floats) -> Floats:
        return (share**3 - share + (3 * share**2 - 1) * beyond) * gaps[piece] ** 2 / 6

    lines = unit[:, piece] * (1 - along) + unit[:, piece + 1] * along
    left = cubic_part(1 - inside, inside - along)
    right = cubic_part(inside, along - inside)
    return (
        lines + second_derivatives.T[:, piece] * left + second_derivatives.T[:, piece + 1] * right
    )
