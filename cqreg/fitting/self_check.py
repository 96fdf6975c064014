"""A fit that rests on a censoring model checks whether that model has biased it."""

import numpy as np

from cqreg.core.estimates import NoSolution
from cqreg.core.sample import Grouping
from cqreg.core.types import Floats
from cqreg.curves.estimator import LossEstimator
from cqreg.curves.regression import Regression
from cqreg.exceptions import CensoringWarning
from cqreg.fitting.fitter import Solved
from cqreg.fitting.remarks import Remark
from cqreg.inference import calibration
from cqreg.methods import DEFAULTS, RANDOM_CENSORING
from cqreg.methods.base import Rule

#: A group is clearly off if its share is this unlikely, after Bonferroni's correction, and
#: misses the level by this part of it, which spares very large samples a warning of trifles.
_UNLIKELY, _MATERIAL = 0.01, 0.1


def _shares(
    solved: Solved, fit: Floats, groups: list[Grouping], level: float
) -> list[calibration.Share]:
    sample = solved.structure.original
    residuals = calibration.Residuals(
        sample.spells.less(fit), sample.weights, solved.clusters, 1e3 * sample.tolerance
    )
    return calibration.shares(residuals, groups, level, sample.event)


def _model_free_fits(solved: Solved) -> Floats:
    """The same formula and bandwidths, fitted without a censoring model."""
    regression = Regression(solved.structure, tuple(block.smoother for block in solved.blocks))
    method = RANDOM_CENSORING[DEFAULTS[solved.structure.original.outcome][0]]
    rule = Rule(method, solved.stage.rule.task)
    try:
        fits = LossEstimator(regression, solved.levels, rule)(
            solved.structure.original.weights, None
        ).fit
    except NoSolution:
        return solved.fits
    return np.where(solved.usable, fits.reshape(solved.fits.shape), np.nan)


def _miss(off: list[calibration.Share], level: float, mirrored: bool) -> str:
    worst = min(off, key=lambda own: own.pvalue(level))
    share, aim = (1 - value if mirrored else value for value in (worst.share, level))
    group = "all rows" if worst.group == "all" else f"the rows with {worst.group}"
    return (
        f"in {group}, {share:.1%} of the times lie below it, not {100 * aim:.3g}% "
        f"(p = {worst.pvalue(level):.1g})"
    )


def _miscalibration(solved: Solved) -> str | None:
    sample, mirrored = solved.structure.original, solved.structure.original.kind.mirrored
    if len(solved.levels) > 1 and solved.blocks:
        return None  # such a composite has no fit at any one level
    if sample.lower is not None:
        return None  # the shares of intervals take too long to find unasked
    shown = -solved.fit if mirrored else solved.fit
    groups = calibration.default_groups(sample.groupings, sample.numbers, shown, sample.weights)
    for at, level in enumerate(solved.levels):
        shares = _shares(solved, solved.fits[at], groups, level)
        off = [
            own
            for own in shares
            if own.pvalue(level) * len(shares) * len(solved.levels) < _UNLIKELY
            and abs(own.share - level) > _MATERIAL * min(level, 1 - level)
        ]
        if not off:
            continue
        if sample.competing is not None:  # no fit is free of a censoring model
            return (
                f"The censoring model or the formula does not fit: {_miss(off, level, False)}. See "
                "res.calibration() and res.censoring_model.plot()."
            )
        # A miss that the model-free fit shares is the formula's, or the bandwidth's.
        other = {
            own.group: own.share
            for own in _shares(solved, _model_free_fits(solved)[at], groups, level)
        }
        off = [
            own for own in off if (other.get(own.group, np.nan) - level) / (own.share - level) < 0.4
        ]
        if off:
            other_method = ', or "augmented", which bears a wrong one better' * (
                sample.entry is None
            )
            return (
                f"The censoring model biases this fit: {_miss(off, level, mirrored)}. Use "
                f'method="portnoy", which needs no such model{other_method}. See '
                "res.calibration() and res.censoring_model.plot()."
            )
    return None


def on_censoring(solved: Solved) -> list[Remark]:
    """The censoring model's own notes, and the fit's check of itself."""
    censoring = solved.stage.censoring
    if censoring is None:
        return []
    doubts = filter(None, [censoring.doubt, _miscalibration(solved)])
    return [*map(Remark, censoring.notes), *(Remark(doubt, CensoringWarning) for doubt in doubts)]
