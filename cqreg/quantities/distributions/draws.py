"""How far each replicate moves the distribution functions of some rows, or their mean."""

from collections.abc import Iterator

import numpy as np

from cqreg.core.types import Floats
from cqreg.fitting.paths.holding import HeldPath
from cqreg.fitting.paths.linear_draws import LinearDraws
from cqreg.fitting.paths.resumed import ResumedPath, WholeDraws
from cqreg.quantities.distributions.rows import Probabilities, RowDistributions

#: Some parameters' draws (replicates, parameters), the columns (parameters, rows) that they
#: multiply, and a factor for each row and time.
Term = tuple[Floats, Floats, Floats]


def _near(places: Floats, knot: int) -> Floats:
    """A knot's weight in the straight lines through all knots, at places counted in knots."""
    return np.maximum(1 - np.abs(places - knot), 0.0)


def _along_path(rows: RowDistributions, at: Probabilities, draws: LinearDraws) -> Iterator[Term]:
    """A probability moves with the two levels around it; in the tail, with the last that holds."""
    knots = np.append(0.0, draws.levels)
    places = np.interp(at.by_path, knots, np.arange(len(knots)))
    surviving = (1 - at.lower) / (1 - np.minimum(at.by_path, knots[-1]))
    columns = np.nan_to_num(rows.columns)
    for knot in range(max(int(places.min()), 1), int(np.ceil(places.max())) + 1):
        factors = _near(places, knot) * surviving * draws.densities(knot - 1, columns)[:, None]
        yield draws.changes[knot - 1], columns, factors


def _along_tail(rows: RowDistributions, at: Probabilities, times: Floats) -> Iterator[Term]:
    """The hazard in the tail changes in proportion to the row's risk, and to the baseline there."""
    path = rows.path
    assert isinstance(path, ResumedPath) and path.tail is not None
    in_tail = (at.lower > at.by_path) & (at.lower < 1)
    if not in_tail.any():
        return
    draws = path.tail_draws
    surviving = np.where(in_tail, 1 - at.lower, 1.0)
    factors = surviving * np.log(np.where(in_tail, 1 - at.by_path, 1.0) / surviving)
    yield draws.coefficients, np.nan_to_num(rows.columns), factors

    start = path.tail.cause.baseline(rows.last_quantiles)[:, None]
    end = path.tail.cause.baseline(times)
    factors = factors / np.where(end > start, end - start, np.inf)
    knots = np.arange(len(draws.knots))
    start, end = (np.interp(hazards, draws.knots, knots) for hazards in (start, end))
    for knot in knots[1:]:
        between = _near(end, knot) - _near(start, knot)
        yield draws.baseline[:, [knot]], np.ones((1, len(factors))), factors * between


def _whole_moves(
    rows: RowDistributions, times: Floats, shares: Floats | None, draws: WholeDraws
) -> Floats:
    """Each replicate's curves are completed, so that one which ends early still has a value."""
    completed = RowDistributions(rows.path, rows.rows, rows.limits, is_completed=True)

    def distribution(path: HeldPath) -> Floats:
        lower, upper, _ = completed.under(path).at(times)
        values = np.where(upper == 1, lower, (lower + upper) / 2)
        return values if shares is None else shares @ values

    centre = distribution(draws.centre)
    failed = np.full(centre.shape, np.nan)
    return np.array([distribution(path) - centre if path else failed for path in draws.replicates])


def moves(rows: RowDistributions, times: Floats, shares: Floats | None = None) -> Floats:
    """(replicates, rows, times); or (replicates, times) for the mean with the rows' `shares`."""
    path = rows.path
    shape = (rows.rows.size, times.shape[1]) if shares is None else times.shape[1:]
    if not isinstance(path, ResumedPath) or path.weights is None:
        return np.empty((0, *shape))
    at = rows.at(times)
    terms = []
    if isinstance(path.draws, LinearDraws):
        total: Floats = np.zeros((path.weights.count, *shape))
        terms.append(_along_path(rows, at, path.draws))
    else:
        total = _whole_moves(rows, times, shares, path.draws)
    if path.tail is not None:
        terms.append(_along_tail(rows, at, times))
    for parameters, columns, factors in (term for part in terms for term in part):
        if shares is None:
            row, time = np.nonzero(factors)
            total[:, row, time] += parameters @ (columns[:, row] * factors[row, time])
        else:
            total += parameters @ (columns * shares @ factors)
    return total * path.stretch_at(at.lower if shares is None else shares @ at.lower)
