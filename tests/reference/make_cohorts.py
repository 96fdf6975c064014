"""Rewrite cohorts.csv: R's Portnoy fits of the public cohorts. The stored ones are from 5.94."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import cqreg

if __name__ == "__main__":
    here = Path(__file__).parent
    sys.path.insert(0, str(here.parent / "helpers"))
    from public_data import COHORTS

    with tempfile.TemporaryDirectory() as folder:
        for name, cohort in COHORTS.items():
            data = cohort.data
            model = cqreg.crq(cohort.formula(), data)
            rows = data.index[model._prepared.used]
            columns = pd.DataFrame(model.exog, rows, model.exog_names).iloc[:, 1:]
            data.loc[rows, ["y", "event"]].astype(float).join(columns).to_csv(
                f"{folder}/{name}.csv", index=False
            )
        levels = [(name, level) for name, cohort in COHORTS.items() for level in cohort.levels]
        pd.DataFrame(levels, columns=["data", "level"]).to_csv(f"{folder}/levels.csv", index=False)
        subprocess.run(["Rscript", here / "cohorts.R", folder, here], check=True)
