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
from public_data import COHORTS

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


if __name__ == "__main__":
    main(beside_ate)
