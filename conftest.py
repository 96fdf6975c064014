"""Shared by the tests and the docstring examples."""

import io
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import cqreg

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures() -> object:
    yield
    plt.close("all")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call() -> object:
    try:
        return (yield)
    except FileNotFoundError as error:
        if Path(error.filename or "").match("lifelines/datasets/*"):
            pytest.skip("this release of lifelines lacks the data set")
        raise


@pytest.fixture
def rng() -> np.random.Generator:
    return np.random.default_rng(2026)


class _Terminal(io.StringIO):
    def isatty(self) -> bool:
        return True


@pytest.fixture
def terminal() -> io.StringIO:
    """To stand in for standard error where a progress bar should show."""
    return _Terminal()


@pytest.fixture
def lung() -> pd.DataFrame:
    return cqreg.datasets.load("lung")


@pytest.fixture
def kidney() -> pd.DataFrame:
    return cqreg.datasets.load("kidney_transplant")


@pytest.fixture
def affairs() -> pd.DataFrame:
    return cqreg.datasets.load("affairs")


def outside_data(name: str) -> pd.DataFrame:
    path = Path(__file__).parent.parent / "shared" / "data" / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"the {name} data are not distributed with the project")
    return pd.read_csv(path)


@pytest.fixture
def smallcell() -> pd.DataFrame:
    return outside_data("smallcell")


@pytest.fixture
def engel() -> pd.DataFrame:
    return outside_data("engel95")
