"""Censoring that varies smoothly with the covariates."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from cqreg.censoring.base import CensoringModel, FittedCensoring
from cqreg.censoring.product_limit import Cells, RiskSets
from cqreg.core.conditioning import Neighbours
from cqreg.core.kernels import KERNELS
from cqreg.core.options import choice, one_or_many, per_axis, positive
from cqreg.core.sample import Covariates, Sample, rank_rows
from cqreg.core.types import Floats, Ints, Kernel, Numbers, PerRow

#: Up to this many distinct covariate values, each gets its own curve.
EXACT_POINTS = 500
#: Beyond that, a grid of about this many cells is used; twice as many for several covariates.
_GRID_POINTS = 128
#: With more numeric covariates than this, the summary says that the estimator is crude.
_MOST_COVARIATES = 2


@dataclass(frozen=True, eq=False)
class Beran(CensoringModel):
    """Beran's (1981) kernel-weighted Kaplan-Meier estimator.

    It smooths over numeric covariates and matches exactly on categorical and binary ones.
    Beyond 500 distinct covariate values it is computed on a grid.

    Parameters
    ----------
    on : str or list of str, optional
        The columns to condition on. By default the covariates in ``s()`` (or all numeric
        ones, if there is no ``s()`` or the method is ``"wang-wang"``) and the categorical ones.
    bandwidth : {"cv", "rule"}, float or sequence of float, default "cv"
        The kernel's half-width (for the Gaussian, its standard deviation): one number, or one per
        numeric covariate. ``"cv"`` is ten-fold cross-validation of the Brier score; ``"rule"`` is
        the normal reference rule for the covariate's density.
    kernel : {"epanechnikov", "biweight", "triangular", "gaussian"}, default "epanechnikov"
        The kernel that weights the rows by their distance in each numeric covariate.

    Examples
    --------
    >>> import cqreg
    >>> model = cqreg.crq("Surv(time, event) ~ age", cqreg.datasets.load("lung"))
    >>> res = model.fit(censoring=cqreg.censoring.Beran(bandwidth=10), cov_type="none")
    >>> res.censoring
    'Beran on age (h = 10)'
    """

    on: PerRow = None
    bandwidth: Literal["cv", "rule"] | float | Numbers = "cv"
    kernel: Kernel = "epanechnikov"

    def __post_init__(self) -> None:
        choice("kernel", self.kernel, KERNELS)
        if isinstance(self.bandwidth, str):
            choice("bandwidth", self.bandwidth, ("cv", "rule"))
        else:
            for value in one_or_many(self.bandwidth):
                positive("bandwidth", value)

    @property
    def conditioning(self) -> Neighbours:
        """The covariates that the curves are smoothed over or matched on.

        Returns
        -------
        Neighbours
            The columns in `on`, or the default ones.
        """
        return Neighbours(self.on)

    def check(self, covariates: Covariates) -> None:
        """Check that a numeric bandwidth has a covariate to apply to.

        Parameters
        ----------
        covariates : Covariates
            The covariates that the model conditions on.

        Raises
        ------
        ValueError
            If the bandwidth is a number and no covariate is numeric.
        """
        if not covariates.names and not isinstance(self.bandwidth, str):
            raise ValueError(
                "Beran has no numeric covariate to smooth over here, so its bandwidth would be "
                "ignored. Name one with on=, or leave the bandwidth out."
            )

    def fit(self, sample: Sample, of_events: bool) -> FittedCensoring:
        """Fit a kernel-weighted Kaplan-Meier curve at each covariate value.

        The bandwidth must be a number by now, unless there is nothing to smooth over.

        Parameters
        ----------
        sample : Sample
            The rows, with the covariates that `conditioning` asks for.
        of_events : bool
            Whether to model the event times instead of the censoring times.

        Returns
        -------
        FittedCensoring
            The curves as a function of the row weights. They are Kaplan-Meier's within strata
            if no covariate is numeric.
        """
        covariates = sample.covariates
        assert covariates is not None
        sets = RiskSets.of(sample.response, sample.event, covariates.strata, of_events)
        strata = f" within {len(sets.bounds) - 1} strata" if covariates.strata.any() else ""
        if not covariates.names:
            return FittedCensoring(f"Kaplan-Meier{strata}", sets.table)
        bandwidth = np.array(per_axis(self.bandwidth, len(covariates.names)))
        cells = covariate_cells(covariates.numeric, covariates.strata, EXACT_POINTS)
        shape = KERNELS.index(self.kernel)
        table = partial(
            sets.local_table, cells=cells, targets=cells, bandwidth=bandwidth, shape=shape
        )
        widths = ", ".join(f"{width:.3g}" for width in bandwidth)
        label = f"Beran on {', '.join(covariates.names)} (h = {widths}){strata}"
        if len(bandwidth) <= _MOST_COVARIATES:
            return FittedCensoring(label, table)
        note = (
            f"Beran's estimator smooths over {len(bandwidth)} covariates, and is crude beyond "
            'two. Compare with censoring="cox".'
        )
        return FittedCensoring(label, table, (note,))


def covariate_cells(x: Floats, strata: Ints, exact: float) -> Cells:
    """The distinct points; or, if there are more than `exact`, the means of a grid's cells."""
    member = rank_rows([strata, *x])
    if member.max() >= exact:
        bins = max(2, round((_GRID_POINTS * min(len(x), 2)) ** (1 / len(x))))
        member = rank_rows([strata, *(_bin(values, bins) for values in x)])
    count = np.bincount(member)
    first = np.empty(len(count), np.int64)
    first[member] = np.arange(len(member))
    # Averaging the differences from one member keeps a cell with one point exact.
    means = [v[first] + np.bincount(member, v - v[first][member]) / count for v in x]
    return Cells(np.array(means).reshape(len(x), len(count)), strata[first], member)


def _bin(values: Floats, bins: int) -> Ints:
    """Bins of equal width in value plus rank, so that none is very wide or very full."""
    distinct, codes = np.unique(values, return_inverse=True)
    position = (distinct - distinct[0]) / (np.ptp(distinct) or 1) + np.linspace(0, 1, len(distinct))
    return np.minimum(position * bins / 2, bins - 1).astype(np.int64)[codes]
