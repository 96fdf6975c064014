"""Running a simulation study, and writing its table into the page that shows it.

Importing this module makes the tests' designs and data sets importable, so a study imports it
first.
"""

import argparse
import importlib
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import cqreg

MANUAL = Path(__file__).parents[1]
TESTS = MANUAL.parent / "tests"
sys.path += [str(TESTS / "helpers"), str(TESTS)]


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", help="the tables to make; by default all")
    parser.add_argument("--scale", type=float, default=1.0, help="share of the replications to run")
    parser.add_argument("--jobs", type=int, default=-1)
    return parser.parse_args()


def _once(trial: Callable[..., dict], seed: int, index: int, settings: dict) -> dict:
    with warnings.catch_warnings():
        for kind in (cqreg.IdentificationWarning, cqreg.CensoringWarning, cqreg.ConvergenceWarning):
            warnings.simplefilter("ignore", kind)
        try:
            return trial(np.random.default_rng([seed, index]), **settings)
        except cqreg.NotIdentifiedError:
            return {}


def replicate(
    trial: Callable[..., dict], count: int, seed: int = 1, **settings: Any
) -> pd.DataFrame:
    """One row per replication of `trial(rng, **settings)`. A refused fit leaves a row of NaN."""
    given = options()
    tasks = (
        joblib.delayed(_once)(trial, seed, index, settings)
        for index in range(max(2, round(count * given.scale)))
    )
    return pd.DataFrame(joblib.Parallel(given.jobs)(tasks), dtype=float)


def mean(values: pd.Series, digits: int = 3) -> str:
    """A mean, with its Monte Carlo standard error in brackets."""
    return f"{values.mean():.{digits}f} ({values.sem():.{digits}f})"


def rmse(errors: pd.Series, digits: int = 3) -> str:
    root = np.sqrt((errors**2).mean())
    return f"{root:.{digits}f} ({(errors**2).sem() / (2 * root):.{digits}f})"


def covers(lower: Any, upper: Any, truth: Any) -> Any:
    """False, too, where an interval is missing."""
    return (lower <= truth) & (truth <= upper)


def markdown(rows: list[dict]) -> str:
    names = list(rows[0])
    lines = [names, ["---"] * len(names), *([row[name] for name in names] for row in rows)]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def publish(name: str, table: str) -> None:
    """Replace the table that follows its marker in the manual."""
    marked = re.compile(rf"(?<=<!-- table: {name} -->\n\n)(\|.*\n)*")
    (page,) = (page for page in MANUAL.rglob("*.md") if marked.search(page.read_text("utf-8")))
    page.write_text(marked.sub(lambda _: table, page.read_text("utf-8")), "utf-8")


def main(*makers: Callable[[], list[dict]]) -> None:
    """Print each table. A full run also puts it in the manual."""
    given = options()
    # Workers can import a named module, but cannot unpickle all that `__main__` holds.
    script = importlib.import_module(Path(sys.argv[0]).stem)
    for make in makers:
        if not given.parts or make.__name__ in given.parts:
            table = markdown(getattr(script, make.__name__)())
            print(make.__name__, table, sep="\n", flush=True)
            if given.scale == 1:
                publish(make.__name__, table)
