"""Doubly robust curves on public cohorts, beside R's riskRegression; and two classic analyses."""

import io
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

from study import main

# isort: split
import numpy as np
import pandas as pd
from public_data import COHORTS, read

import cqreg

#: For each cohort: its treatment, and a usual landmark.
TREATMENTS = {
    "rotterdam": ("hormon", 1826),
    "nwtco": ("histol", 1826),
    "gbsg": ("hormon", 1826),
    "colon": ("sex", 1826),
    "pbc": ("sex", 1826),
    "mgus2": ("sex", 60),
    "lung": ("sex", 365),
    "veteran": ("trt", 60),
    "uis": ("TREAT", 365),
    "ACTG175": ("symptom", 730),
    "rossi": ("fin", 40),
    "melanoma": ("ulcer", 1826),
}
AT_RISK = 30


def _frame(name: str) -> pd.DataFrame:
    """The model's columns as plain numbers, so that both packages get the same ones."""
    cohort = COHORTS[name]
    variable = TREATMENTS[name][0]
    data = cohort.data
    model = cqreg.crq(cohort.formula(), data)
    used = data[model._prepared.used]
    others = [at for at, term in enumerate(model.exog_names) if variable not in term][1:]
    columns = {
        "time": used[cohort.time].to_numpy(),
        "status": 1 * used.event.to_numpy(),
        "arm": pd.factorize(used[variable], sort=True)[0],
    }
    return pd.DataFrame(columns).join(pd.DataFrame(model.exog[:, others]).add_prefix("x"))


def _in_r(frame: pd.DataFrame, landmark: float) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(f"{folder}/data.csv", index=False)
        command = [
            "Rscript",
            Path(__file__).with_name("ate.R"),
            f"{folder}/data.csv",
            f"{landmark}",
        ]
        return pd.read_csv(io.BytesIO(subprocess.check_output(command, stderr=subprocess.DEVNULL)))


def _both(values: pd.Series, errors: pd.Series) -> str:
    return ", ".join(f"{v:.3f} ({e:.3f})" for v, e in zip(values, errors, strict=True))


def beside_ate() -> list[dict]:
    """Our time holds the fit with its errors, and the curves at 200 times with their bands."""
    rows = []
    for name in ["veteran", *TREATMENTS]:  # the first run loads the compiled code
        variable, landmark = TREATMENTS[name]
        frame = _frame(name)
        last = frame.groupby("arm").time.nlargest(AT_RISK).min()
        times = np.linspace(0, last, 201)[1:]
        formula = f"Surv(np.log(time), status) ~ {' + '.join(frame.columns[2:])}"
        with warnings.catch_warnings(action="ignore"):
            start = time.perf_counter()
            res = cqreg.crq(formula, frame).fit(COHORTS[name].levels[1], progress=False)
            robust = res.standardize("arm", method="doubly-robust")
            curves = robust.survival(times)
            seconds = time.perf_counter() - start
            plain = res.standardize("arm").survival(times)
            ours = robust.survival(landmark).reset_index()
        theirs = _in_r(frame, landmark)
        gaps = (ours.estimate - 1 + theirs.estimate) / theirs.se
        rows.append(
            {
                "cohort": f"{name}, `{variable}`",
                "rows": f"{len(frame):,}",
                "landmark": landmark,
                "cqreg": _both(ours.estimate, ours.se),
                "R": _both(1 - theirs.estimate, theirs.se),
                "largest gap / error": f"{gaps.abs().max():.2f}",
                "errors / R's": ", ".join(f"{ratio:.2f}" for ratio in ours.se / theirs.se),
                "NaN": int(pd.concat([curves, plain]).se.isna().sum()),
                "seconds: cqreg, R": f"{seconds:.1f}, {theirs.seconds[0]:.1f}",
            }
        )
    return rows[1:]


#: The compliers' quantile effects in DoubleML's manual, in $1,000, with their errors.
PUBLISHED = {
    0.1: (2.6, 0.5),
    0.25: (1.4, 0.4),
    0.5: (7.2, 0.8),
    0.75: (19.8, 2.9),
    0.9: (30.6, 4.6),
}


def pension_plans() -> list[dict]:
    formula = "nettfa ~ p401k + inc + I(inc**2) + age + marr + fsize"
    res = cqreg.crq(formula, read("wooldridge/401ksubs")).fit(progress=False)
    effects = res.standardize("p401k", instrument="e401k").quantile(list(PUBLISHED), "difference")
    return [
        {
            "level": level,
            "published": f"{value} ({error})",
            "cqreg": f"{row.estimate:.1f} ({row.se:.1f})",
        }
        for (level, (value, error)), row in zip(
            PUBLISHED.items(), effects.itertuples(), strict=True
        )
    ]


if __name__ == "__main__":
    main(beside_ate, pension_plans)
