"""The errors of anything that holds a curve, which allow for smoothing bias and few clusters."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtridf

from cqreg.core.distributions import student_critical
from cqreg.core.rounding import ROUNDING
from cqreg.core.types import Floats
from cqreg.fitting.records import LevelFit
from cqreg.inference.draws import standard_error, winsorised
from cqreg.quantities.predictor import Predictor, Version
from cqreg.quantities.quantity import Quantity

#: A fit's correction for few clusters is stored for intervals at this alpha.
STORED_ALPHA = 0.05
#: By `BlockFit.intervals`: the share of the value's own interval that the debiased one must hold.
_OWN_SHARES = {"debiased": 0.0, "union": 0.5}


def _kind(predictor: Predictor) -> str:
    infos = (block.info for block in predictor.blocks)
    return next((info.intervals for info in infos if not info.is_default), "centred")


def curve_draws(fit: LevelFit, predictor: Predictor, version: Version = "debiased") -> Floats:
    """The draws from which intervals take their width. Format version 1 did not winsorise them."""
    if fit.draws is None:
        return np.empty((0, predictor.size))
    draws = predictor(fit.draws, version)
    return draws if _kind(predictor) == "debiased" else winsorised(draws)


def _df_by_row(predictor: Predictor, df: float) -> Floats:
    """The degrees of freedom whose critical value is that interpolated between the nodes'."""
    of_errors = predictor.small_sample_correction(None)
    widening = predictor.small_sample_correction(STORED_ALPHA) / of_errors
    has_own = widening > 1 + ROUNDING
    critical = widening[has_own] * student_critical(STORED_ALPHA, df)
    by_row = np.full(predictor.size, df)
    by_row[has_own] = stdtridf(1 - STORED_ALPHA / 2, critical)
    return by_row


def smoothed_quantity(fit: LevelFit, predictor: Predictor, df: float, clusters: int) -> Quantity:
    """Under clusters, each window has degrees of freedom of its own, in place of the fit's `df`."""
    df = np.inf if clusters else df
    draws = curve_draws(fit, predictor)
    centres = predictor(fit.estimate, "debiased")
    debiased = Quantity(
        # Beside a blank stretch the quadratic fit can run off, which leaves no interval.
        np.where(np.isinf(centres), np.nan, centres),
        draws,
        _df_by_row(predictor, df),
        may_follow_draws=False,
        given_errors=standard_error(draws) * predictor.small_sample_correction(None),
    )
    values = predictor(fit.estimate)
    kind = _kind(predictor)
    if kind == "centred":
        # These draws hold the allowance for bias already.
        return replace(debiased, values=values)
    own_draws = curve_draws(fit, predictor, "value")
    return Quantity(
        values,
        own_draws,
        df,
        may_follow_draws=False,
        given_errors=standard_error(own_draws),
        debiased=debiased,
        own_share=_OWN_SHARES[kind],
    )
