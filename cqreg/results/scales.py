"""The scale that `which=` asks for."""

import numpy as np
import pandas as pd

from cqreg.core.options import choice
from cqreg.core.types import Floats
from cqreg.formula.data import values as read
from cqreg.formula.data.frames import column
from cqreg.formula.terms.factors import run
from cqreg.quantities.scales import ResponseScale
from cqreg.storage.records import Description, Rows


def response_scale(
    description: Description, which: str | None, frame: pd.DataFrame, rows: Rows | None
) -> ResponseScale:
    """`rows` stands in for `frame` when the prediction is for the fitted rows."""
    response = description.response
    has_limits = description.outcome.has_limits
    fitted_scales = ("latent", "observed") if has_limits else ("response",)
    which = choice("which", which or fitted_scales[0], (*fitted_scales, "time", "outcome"))
    if which == "time" and not description.formula:
        raise ValueError('which="time" undoes a logarithm in a formula, and this model has none.')
    if which == "time" and response.logarithm is None:
        raise ValueError(
            f'which="time" undoes a logarithm, but the response is {response.value.code}. '
            "Take the logarithm in the formula, as in Surv(np.log(time), event)."
        )
    limits = None
    if has_limits and which in ("observed", "outcome"):
        limits = _limits(description, frame) if rows is None else rows.sample.limits
    if which not in ("time", "outcome"):
        return ResponseScale(limits)
    return ResponseScale(limits, response.logarithm, response.logged(description.design.scope)[1])


def _limits(description: Description, frame: pd.DataFrame) -> Floats:
    limits = description.limits[:, None].repeat(len(frame), axis=1)
    for limit, part in zip(
        limits, (description.response.lower, description.response.upper), strict=True
    ):
        if part is not None and np.isnan(limit).any():
            needed = [column(frame, name) for name, required in part.columns.items() if required]
            known = ~np.any([np.zeros(len(frame), bool), *map(read.is_missing, needed)], axis=0)
            while known.any():
                outcome = run(part, frame[known].reset_index(drop=True), description.design.scope)
                if not outcome.missing.any():
                    limit[known] = read.as_numbers(
                        outcome.columns[0], part.code, allow_infinite=True
                    )
                    break
                known[known] = ~outcome.missing
    return limits
