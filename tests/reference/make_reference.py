"""Rewrite paths.csv and powell.csv with R's quantreg. The stored ones are from version 5.94."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

if __name__ == "__main__":
    here = Path(__file__).parent
    sys.path.insert(0, str(here.parent))
    from reference import cases

    tables = {"grid": pd.DataFrame({"level": cases.GRID})}
    levels, problems = [], []
    for name, (frame, wanted) in cases.path_cases().items():
        tables[name] = frame
        levels += [{"data": name, "level": level} for level in wanted]
    for seed in range(cases.POWELL_PROBLEMS):
        tables[f"powell{seed}"], level = cases.powell_problem(seed)
        problems.append({"seed": seed, "level": level})
    tables |= {"levels": pd.DataFrame(levels), "powell": pd.DataFrame(problems)}
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        subprocess.run(["Rscript", here / "quantreg.R", folder, here], check=True)
