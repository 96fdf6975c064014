"""The public cohorts' fits beside the stored ones of R's quantreg."""

import warnings
from pathlib import Path

import pandas as pd
from public_data import COHORTS

import cqreg

R_FITS = Path(__file__).parents[1] / "reference" / "cohorts.csv"


def gaps_to_r(method: str | None = None) -> pd.DataFrame:
    """For each fit that R completes, the largest gap in R's bootstrap standard errors.

    `estimate` is the gap to R's default fit, `fine` to its fit on our grid, and `own` is the
    gap between those two.
    """
    stored, rows = pd.read_csv(R_FITS).dropna(subset="estimate"), []
    for name, cohort in COHORTS.items():
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            res = cqreg.crq(cohort.formula(), cohort.data).fit(
                list(cohort.levels), method, cov_type="none"
            )
        for level, theirs in stored[stored.data == name].set_index("term").groupby("level"):
            gaps = theirs[["estimate", "fine"]].sub(res.params[level], axis=0)
            gaps["own"] = theirs.estimate - theirs.fine
            largest = gaps.abs().div(theirs.se, axis=0).max(skipna=False)
            size = {"rows": res.nobs, "events": res.n_events, "columns": len(theirs) - 1}
            rows.append({"data": name, "level": level, **size, **largest})
    return pd.DataFrame(rows)
