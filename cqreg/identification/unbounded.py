"""Replicates that the data do not hold in place: those that run past the end of follow-up."""

from dataclasses import replace

import numpy as np

from cqreg.core.estimates import Estimate, NoSolution, Solution
from cqreg.core.sample import Sample
from cqreg.core.types import Bools, Floats
from cqreg.design.structure import Structure
from cqreg.identification.rank import FULL_RANK, MOVED, events_at_or_above, null_directions

#: A last event holds a fit however small its weight. So a row counts as missed below this
#: multiplier, which happens as often as the ordinary bootstrap misses it.
_MISSED = -np.log1p(-np.exp(-1))
#: The share of the usual rows at risk below which a replicate has left the data.
_TIPPED = 0.3
#: Its fit must also lie past the last response in more than this share of the rows.
_MOSTLY_PAST = 0.5
#: A coefficient whose part in a direction moves the fit by less than this is in it by rounding.
_LEAST_PART = 1e-7


def _way_past(linear: Structure, weights: Floats, usable: Bools, fit: Floats) -> Floats | None:
    """The direction in which no event of a replicate stops its fit from rising, if there is one."""
    sample = linear.original
    columns = linear.linear[:, : len(fit)]
    drawn = usable & (weights > _MISSED * sample.weights)
    directions = null_directions(columns, drawn & events_at_or_above(sample, fit))
    if not directions.size:
        return None
    if null_directions(columns, usable & (weights > 0)).size:
        raise NoSolution("a category has no rows")
    ray = directions @ (directions.T @ (columns @ (sample.weights / sample.weights.sum())))
    lift = ray @ columns
    rising = np.flatnonzero(drawn & (lift > MOVED))
    # Rows that end in an event have no follow-up to run past.
    gaps = (sample.response - fit)[rising] / lift[rising]
    if not rising.size or (gaps[~sample.event[rising]] < gaps.max()).all():
        return None
    return ray


def _has_tipped(sample: Sample, fit: Floats, full: Floats) -> bool:
    """Whether a replicate's plane has left the data, but for a few rows at one end."""
    at_risk = sample.weights @ (sample.response >= fit - sample.tie)
    usual = sample.weights @ (sample.response >= full - sample.tie)
    return bool(at_risk < _TIPPED * usual) and np.mean(fit > sample.response.max()) > _MOSTLY_PAST


def with_unbounded_direction(
    linear: Structure,
    weights: Floats,
    usable: Bools,
    replicate: Solution,
    full: Solution,
) -> Estimate:
    """A replicate's estimate, with the direction in which it ran past follow-up, if it did.

    The coefficients are then those at which it left the data. Raises `NoSolution` if its rows
    leave a coefficient open, as when a resample misses a category.
    """
    sample = linear.original
    n = len(weights)
    estimate = replicate.estimate
    if not linear.outcome.can_be_unbounded or not len(linear.linear) or sample.event.all():
        if not replicate.unique:
            raise NoSolution("the loss has no unique minimum")
        return estimate
    fit = replicate.fit if linear.copies == 1 else replicate.fit.reshape(-1, n).mean(axis=0)
    ray = _way_past(linear, weights, usable, fit)
    lift = np.zeros(n) if ray is None else ray @ linear.linear[:, :n]
    rising = usable & (weights > 0) & (lift > MOVED)
    back = 0.0
    if rising.any():
        back = max(((fit - sample.response)[rising] / lift[rising]).min(), 0.0)
    is_groups = ray is not None and np.allclose(lift, lift.round(), atol=MOVED) and not rising.all()
    if not is_groups and (not replicate.bounded or _has_tipped(sample, fit, full.fit[:n])):
        # Its slopes mean nothing. All that is known is that it lies above the others.
        params = full.estimate.params
        upwards = linear.spanning(np.ones(n))
        return replace(
            full.estimate.map(lambda array: array * np.nan),
            params=params,
            debiased_params=params,
            unbounded_direction=upwards if upwards.any() else estimate.params - params,
        )
    if ray is None:
        if not replicate.unique:
            raise NoSolution("the loss has no unique minimum")
        return estimate
    unbounded_direction = linear.to_original @ ray
    return replace(
        estimate,
        params=estimate.params - back * unbounded_direction,
        debiased_params=estimate.debiased_params - back * unbounded_direction,
        unbounded_direction=np.where(
            np.abs(unbounded_direction) * linear.sizes > _LEAST_PART, unbounded_direction, 0.0
        ),
    )


def are_held(linear: Structure, weights: Floats, usable: Bools, fits: Floats) -> Bools:
    """For rows of weights and of fits: those replicates that `with_overrun` surely leaves alone."""
    sample = linear.original
    columns = linear.linear
    if not len(columns):
        return np.ones(len(fits), bool)
    held = usable & (weights > _MISSED * sample.weights) & events_at_or_above(sample, fits)
    parts = (columns.compress(rows, 1) for rows in held)
    values = np.linalg.eigvalsh([part @ part.T for part in parts])
    is_within = (fits > sample.response.max()).mean(axis=1) <= _MOSTLY_PAST
    return (values[:, 0] > FULL_RANK * values[:, -1]) & is_within
