"""Standard errors over the estimates' spread in resamples of real data."""

from functools import cache

from study import main, options

# isort: split
import joblib
import numpy as np
import pandas as pd
from error_sizes import CASES, errors, ratios, spreads

RESAMPLES = 150


def _audited(name: str, resamples: int) -> pd.DataFrame:
    case = CASES[name]
    reported, is_warned = errors(case)
    found = pd.concat(
        pd.DataFrame({"data": name, "outcome": case.outcome, "quantity": kind, "ratio": values})
        for kind, values in ratios(reported, spreads(case, resamples)).items()
    )
    print(
        name,
        found.groupby("quantity").ratio.agg(["min", "max"]).round(2).T.to_dict("list"),
        flush=True,
    )
    return found.assign(warned=is_warned)


@cache
def _all_ratios() -> pd.DataFrame:
    given = options()
    resamples = round(RESAMPLES * given.scale)
    tasks = (joblib.delayed(_audited)(name, resamples) for name in CASES)
    return pd.concat(joblib.Parallel(given.jobs)(tasks), ignore_index=True)


def _line(head: str, name: str, found: pd.DataFrame) -> dict:
    is_far = ~found.ratio.between(0.5, 2)
    warned = (is_far & found.warned).sum()
    return {
        head: name,
        "models": found.data.nunique(),
        "ratios": len(found),
        "median": f"{np.median(found.ratio):.2f}",
        "range": f"{found.ratio.min():.2f} to {found.ratio.max():.2f}",
        "0.75 to 1.33": f"{found.ratio.between(0.75, 1.33).mean():.1%}",
        "outside 0.5 to 2: warned, not": f"{warned}, {is_far.sum() - warned}",
    }


def _by(head: str) -> list[dict]:
    return [_line(head, name, part) for name, part in _all_ratios().groupby(head, sort=False)]


def errors_by_quantity() -> list[dict]:
    return [*_by("quantity"), _line("quantity", "**all**", _all_ratios())]


def errors_by_outcome() -> list[dict]:
    return _by("outcome")


if __name__ == "__main__":
    main(errors_by_quantity, errors_by_outcome)
