"""Agreement with R's quantreg, from the numbers that the tests store."""

from study import main

# isort: split
import numpy as np
from reference import cases


def agreement_paths() -> list[dict]:
    return [
        {
            "data": name,
            **{f"`{method}`": f"{cases.path_gap(name, method):.2f}" for method in cases.PATHS},
        }
        for name in cases.path_cases()
    ]


def agreement_powell() -> list[dict]:
    small = "15 to 44 rows, against all vertices"
    ratios = {
        f"{small}: default": cases.small_ratios("auto"),
        f'{small}: `search="local"`': cases.small_ratios("local"),
        "200 to 1,000 rows, against R: default": cases.ratios_to_r(),
    }
    return [
        {
            "problems": name,
            "objective lower": np.sum(found < 1 - 1e-9),
            "equal": np.sum(abs(found - 1) <= 1e-9),
            "higher": np.sum(found > 1 + 1e-9),
        }
        for name, found in ratios.items()
    ]


if __name__ == "__main__":
    main(agreement_paths, agreement_powell)
