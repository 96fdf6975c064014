"""With one factor, the errors of adjusted survival beside Greenwood's."""

import warnings

from study import main

# isort: split
import numpy as np
from lifelines import KaplanMeierFitter
from public_data import COHORTS

import cqreg

AT_RISK = 5


def _ratios(name: str) -> np.ndarray:
    """At up to 40 event times of each group, among those with enough rows at risk."""
    cohort = COHORTS[name]
    data = cohort.data.dropna(subset=cohort.factor)
    formula = f"Surv(np.log({cohort.time}), event) ~ C({cohort.factor})"
    res = cqreg.crq(formula, data).fit(cohort.levels[0], progress=False)
    adjusted = res.standardize(cohort.factor)
    ratios = []
    for value, rows in data.groupby(cohort.factor):
        curve = KaplanMeierFitter().fit(rows[cohort.time], rows.event)
        table = curve.event_table.query("observed > 0 and at_risk - observed >= @AT_RISK")
        sums = (table.observed / table.at_risk / (table.at_risk - table.observed)).cumsum()
        sums = sums.iloc[np.unique(np.linspace(0, len(sums) - 1, 40).astype(int))]
        errors = adjusted.survival(sums.index.to_numpy()).se.loc[value].to_numpy()
        ratios.append(errors / (curve.predict(sums.index) * np.sqrt(sums)))
    return np.concatenate(ratios)


def against_greenwood() -> list[dict]:
    with warnings.catch_warnings(action="ignore"):
        ratios = np.concatenate(list(map(_ratios, COHORTS)))
    return [
        {
            "cohorts": len(COHORTS),
            "times": f"{len(ratios):,}",
            "median ratio": f"{np.median(ratios):.2f}",
            "range": f"{ratios.min():.2f} to {ratios.max():.2f}",
            "within 20%": f"{(np.abs(ratios - 1) <= 0.2).mean():.1%}",
        }
    ]


if __name__ == "__main__":
    main(against_greenwood)
