"""Bandwidths scaled from the best one for the conditional mean."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from cqreg.censoring.product_limit import inverse_probability
from cqreg.core.distributions import normal_density
from cqreg.core.linalg import weighted_quantile
from cqreg.core.rounding import SINGULAR
from cqreg.core.types import Floats, Ints, Numbers
from cqreg.curves.regression import Regression
from cqreg.curves.selectors.base import (
    Selection,
    Selector,
    Tuning,
    check_grid,
    fold_of,
    mean_loss,
    regressions,
)
from cqreg.curves.smoother import Smoother

_FOLDS = 10
#: The interquartile range of the standard normal distribution.
_NORMAL_IQR = 1.349
#: The factor in Silverman's rule for the bandwidth of a density.
_SILVERMAN = 0.9
#: Singular values of the spline fit below this share of the largest are rounding error.
_SINGULAR_SPLINE = 1e-10


def variance_ratio(levels: Floats, density: Floats) -> float:
    """The variance of the mean of some quantiles over that of the mean, for unit variance."""
    covariance = np.minimum.outer(levels, levels) - np.outer(levels, levels)
    return float((covariance / np.outer(density, density)).mean())


@dataclass(frozen=True, eq=False)
class RuleOfThumb(Selector):
    """Yu and Jones's (1998) rule, as Gannoun, Saracco and Yu (2007, section 4.3) use it.

    The bandwidth for the local linear mean, cross-validated under Kaplan-Meier weights, is
    multiplied by ``(q (1 - q) / phi(Phi^-1(q)) ** 2) ** (1 / 5)``: 1.095 at the median.

    Parameters
    ----------
    grid : list of float, optional
        The bandwidths to try for the mean.

    Examples
    --------
    >>> import cqreg
    >>> model = cqreg.crq("Surv(np.log(time), event) ~ s(age)", cqreg.datasets.load("lung"))
    >>> res = model.fit(bandwidth=cqreg.bandwidth.RuleOfThumb(grid=[10]), cov_type="none")
    >>> round(res.bandwidths["s(age)"], 2)
    10.95
    """

    grid: Numbers | None = None
    _label = "rule"

    def __post_init__(self) -> None:
        check_grid("grid", self.grid)

    def _density(self, levels: Floats, residual: Floats, weights: Floats) -> Floats:
        """The density of the standardised errors at their quantiles."""
        return normal_density(ndtri(levels))

    def choose(
        self, tuning: Tuning, block: int, candidates: Floats, current: list[Floats]
    ) -> Selection:
        """Choose the bandwidth of one block of curves for the mean, and scale it to the level.

        Parameters
        ----------
        tuning : Tuning
            The model whose bandwidths are wanted, with its estimator.
        block : int
            The position of the block among the model's smooth terms.
        candidates : ndarray of shape (candidates, axes)
            The bandwidths to try.
        current : list of ndarray
            Every block's bandwidth so far. The other blocks are held at theirs.

        Returns
        -------
        Selection
            The chosen bandwidth, with the candidates and the criterion of each.
        """
        sample = tuning.structure.original
        models = regressions(
            replace(tuning, structure=tuning.structure.single), block, candidates, current
        )
        y = sample.response
        weights = sample.weights
        table = tuning.structure.outcome.censoring_curve()
        if table is not None:
            # What lies past follow-up is left out. On the last few rows it would swamp all others.
            weights = weights * inverse_probability(sample.event, y, table)
        partial = y - _other_terms(models[0], block, y, weights)
        fold = fold_of(sample, _FOLDS)
        errors = np.array([_errors(m.smoothers[block], partial, weights, fold) for m in models])
        for_mean = Selection.lowest(self._label, candidates, mean_loss(errors**2, weights))

        residual = errors[(candidates == for_mean.value).all(axis=1)][0]
        known = ~np.isnan(residual) & (weights > 0)
        levels = np.array(tuning.estimator(models[0]).levels)
        density = self._density(levels, residual[known], weights[known])
        factor = variance_ratio(levels, density) ** (1 / (4 + candidates.shape[1]))
        return replace(for_mean, value=for_mean.value * factor, candidates=candidates * factor)


@dataclass(frozen=True, eq=False)
class ShortCut(RuleOfThumb):
    """Kai, Li and Zou's (2010) short cut, the default of `CompositeQuantReg`.

    It is `RuleOfThumb` with a kernel estimate of the errors' density in place of the normal.

    Parameters
    ----------
    grid : list of float, optional
        The bandwidths to try for the mean.

    Examples
    --------
    >>> import cqreg
    >>> lung = cqreg.datasets.load("lung")
    >>> model = cqreg.CompositeQuantReg.from_formula("Surv(np.log(time), event) ~ s(age)", lung)
    >>> res = model.fit(q=3, bandwidth=cqreg.bandwidth.ShortCut(grid=[20]), cov_type="none")
    >>> 16 < res.bandwidths["s(age)"] < 24
    True
    """

    _label = "short-cut"

    def _density(self, levels: Floats, residual: Floats, weights: Floats) -> Floats:
        if len(residual) < 2 or np.ptp(residual) == 0:
            return super()._density(levels, residual, weights)
        share = weights / weights.sum()
        standard = residual / np.sqrt(share @ (residual - share @ residual) ** 2)
        low, high = weighted_quantile(standard, share, [0.25, 0.75])
        scale = min(1.0, (high - low) / _NORMAL_IQR or 1.0)
        width = _SILVERMAN * scale * len(np.unique(residual)) ** -0.2
        at = weighted_quantile(standard, share, levels)
        return normal_density((standard - at[:, None]) / width) @ share / width


def _other_terms(model: Regression, block: int, y: Floats, weights: Floats) -> Floats:
    """The other terms' part of each row, in a least-squares spline fit."""
    columns = model.structure.spline.problem.columns
    gram = (columns * weights) @ columns.T
    beta = np.linalg.lstsq(gram, columns @ (weights * y), rcond=_SINGULAR_SPLINE)[0]
    gamma, curves = model.unpack(beta)
    others = [
        s.contribution(c) for s, c in zip(model.smoothers, curves, strict=True) if s.block != block
    ]
    return gamma @ model.structure.linear + sum(others)


def _errors(smoother: Smoother, y: Floats, weights: Floats, fold: Ints) -> Floats:
    """Each row's error under the local linear mean of the other folds."""
    values = np.full((_FOLDS, *smoother.identified.shape), np.nan)
    for windows in smoother.windows:
        for node, (rows, local, columns) in enumerate(windows.problems(1, weights)):
            training = columns * (local * (fold[rows] != np.arange(_FOLDS)[:, None]))[:, None]
            gram = training @ columns.T
            beta = np.linalg.pinv(gram, SINGULAR, hermitian=True) @ (training @ y[rows])[..., None]
            values[:, node, windows.curves] = beta[:, : len(windows.data.by), 0]
    return y - np.array([smoother.contribution(v) for v in values])[fold, np.arange(len(y))]
