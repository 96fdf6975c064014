"""A fit that rests on a censoring model checks whether that model has biased it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cqreg.core.estimates import Estimate, NoSolution
from cqreg.core.remarks import Remark
from cqreg.core.sample import Grouping
from cqreg.core.types import Floats
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import Regression
from cqreg.exceptions import CensoringWarning
from cqreg.fitting.levels.solving import Solved
from cqreg.fitting.replicates import drawing, schemes
from cqreg.fitting.settings import Covariance
from cqreg.identification.coefficients import require_determined
from cqreg.identification.weak_evidence import has_gaps
from cqreg.inference import calibration
from cqreg.inference.draws import ratio, standard_error
from cqreg.methods import RANDOM_CENSORING
from cqreg.methods.base import Method

#: A group is clearly off if its share is this unlikely, after Bonferroni's correction.
_UNLIKELY = 0.01
#: If the fit without a censoring model keeps this part of a miss, the miss is the formula's.
_SHARED = 0.4
#: A bias of one standard error takes a 95% interval's coverage to 83%.
_MATERIAL_BIAS = 1.0
#: Enough for the size of an error, in a fit that has none of its own.
_REPLICATES = 30


class _Miss(NamedTuple):
    #: Which of a composite's levels it is at.
    place: int
    share: calibration.Share


def _shares(solved: Solved, fits: Floats, groups: list[Grouping]) -> list[list[calibration.Share]]:
    """At each level, each group's share of times below their `fits`."""
    sample = solved.structure.original
    by_level = []
    for fit, level in zip(fits, solved.levels, strict=True):
        residuals = calibration.Residuals(
            sample.spells.less(fit), sample.weights, solved.clusters, sample.tie
        )
        by_level.append(calibration.shares(residuals, groups, level, sample.event))
    return by_level


def _clear_misses(solved: Solved, groups: list[Grouping]) -> list[_Miss]:
    """The groups whose share below the fit is clearly off, the least likely first."""
    shares = _shares(solved, solved.fits, groups)
    tests = sum(map(len, shares))
    misses = [_Miss(place, share) for place, at_level in enumerate(shares) for share in at_level]
    pvalues = np.array([share.pvalue(solved.levels[place]) for place, share in misses])
    return [misses[at] for at in np.argsort(pvalues) if pvalues[at] * tests < _UNLIKELY]


def _reference_fit(solved: Solved, method: Method) -> Solved | None:
    """The same formula and bandwidths without a censoring model, unless that is in doubt."""
    structure = solved.structure
    settings = replace(solved.setup.settings, method=method)
    setup = replace(solved.setup, settings=settings, model=None)
    regression = Regression(structure, tuple(block.smoother for block in solved.blocks))
    estimator = LossEstimator(regression, solved.levels, setup.fit_first_step)
    try:
        solution = estimator(structure.original.weights, None)
        fits = np.where(solved.usable, solution.fit.reshape(solved.fits.shape), np.nan)
        reference = replace(solved, setup=setup, estimator=estimator, solution=solution, fits=fits)
        require_determined(structure, reference.fit, reference.check.level)
    except NoSolution:
        return None
    return None if has_gaps(structure, reference.check) else reference


def _quick_draws(reference: Solved) -> Estimate:
    """A few replicates, for a fit whose errors were not asked for or omit the coefficients.

    They are the reference's, because on large data those are linear, and cost little.
    """
    covariance = Covariance("perturb", _REPLICATES)
    alone = replace(reference, rows=None)
    sample = reference.structure.original
    plan = schemes.plan(reference.structure, covariance)
    workers = replace(reference.setup.settings.workers, progress=False)
    (drawn,) = drawing.draw([alone], sample, plan, covariance, workers)
    assert drawn.estimates is not None
    return drawn.estimates


def _biases(solved: Solved, reference: Estimate, draws: Estimate) -> dict[str, float]:
    """By coefficient and curve: the gap to the reference, in the standard errors of `draws`."""
    sample = solved.structure.original
    estimate = solved.solution.estimate
    gaps = ratio(np.abs(estimate.params - reference.params), standard_error(draws.params))
    biases = dict(zip(sample.names, gaps, strict=True))
    curves = zip(sample.smooths, estimate.curves, reference.curves, draws.curves, strict=True)
    for smooth, fitted, other, drawn in curves:
        gaps = ratio(np.abs(fitted.value - other.value), standard_error(drawn.value))
        biases[smooth.name] = np.max(gaps[np.isfinite(gaps)], initial=0)
    return {term: float(gap) for term, gap in biases.items() if gap > _MATERIAL_BIAS}


def _described(solved: Solved, miss: _Miss) -> str:
    level = solved.levels[miss.place]
    (share,) = solved.structure.outcome.turned((miss.share.share,))
    (aim,) = solved.structure.outcome.turned((level,))
    group = "all rows" if miss.share.group == "all" else f"the rows with {miss.share.group}"
    return (
        f"in {group}, {share:.1%} of the times lie below it, not {100 * aim:.3g}% "
        f"(p = {miss.share.pvalue(level):.1g})"
    )


def _on_bias(solved: Solved, draws: Estimate | None) -> list[Remark]:
    """A warning, if a group's miss goes without the censoring model and the fit then moves."""
    sample = solved.structure.original
    outcome = solved.structure.outcome
    # A composite with a curve has no fit at any one level.
    if not outcome.has_greenwood_variance or (len(solved.levels) > 1 and solved.blocks):
        return []
    shown = outcome.sign * solved.fit
    groups = calibration.default_groups(sample.groupings, sample.numbers, shown, sample.weights)
    misses = _clear_misses(solved, groups)
    if not misses:
        return []
    name = outcome.default_methods[0]
    reference = _reference_fit(solved, RANDOM_CENSORING[name])
    if reference is None:
        return []
    remaining = [
        {share.group: share.share - level for share in shares}
        for shares, level in zip(
            _shares(solved, reference.fits, groups), solved.levels, strict=True
        )
    ]
    mended = [
        _Miss(place, share)
        for place, share in misses
        if remaining[place].get(share.group, np.nan) / (share.share - solved.levels[place])
        < _SHARED
    ]
    if not mended:
        return []
    if draws is None or not solved.setup.settings.covariance.n_boot:
        draws = _quick_draws(reference)
    biases = _biases(solved, reference.solution.estimate, draws)
    if not biases:
        return []
    worst = max(biases, key=lambda term: biases[term])
    note = (
        f"The censoring model biases this fit: {_described(solved, mended[0])}. Without that "
        f"model the miss goes, and {worst} moves by {biases[worst]:.1f} standard errors. Use "
        f'method="{name}", which needs none. See res.calibration() and res.censoring_model.plot().'
    )
    return [Remark(note, CensoringWarning, tuple(biases))]


def on_censoring(solved: Solved, draws: Estimate | None) -> list[Remark]:
    """The censoring model's own notes, and the fit's check of itself."""
    censoring = solved.setup.censoring
    if censoring is None:
        return []
    remarks = [Remark(note) for note in censoring.notes]
    sample = solved.structure.original
    if cause := solved.setup.method.doubt(sample, censoring.table(sample.weights)):
        # The checks below would see its effects, and blame the censoring model.
        return [*remarks, Remark(cause, CensoringWarning)]
    if censoring.doubt:
        remarks.append(Remark(censoring.doubt, CensoringWarning))
    return remarks + _on_bias(solved, draws)
