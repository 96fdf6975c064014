"""The bundled data sets."""

from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

import pandas as pd

from cqreg.core.options import choice

__all__ = ["load"]

_NAMES = ("lung", "pbc", "kidney_transplant", "affairs")


def _folder() -> Traversable:
    """A build copies the repository's datasets/ into this package. A checkout has it in place."""
    installed = resources.files(__name__) / "files"
    return installed if installed.is_dir() else Path(__file__).resolve().parents[2] / "datasets"


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : {"lung", "pbc", "kidney_transplant", "affairs"}
        Survival with advanced lung cancer (``time``, ``event``); with primary biliary
        cholangitis (``time``, ``status == 2``); after a kidney transplant (``time``, ``death``);
        and time spent in extramarital affairs (``affairs``, censored at zero). The manual gives
        their columns, sources and terms.

    Returns
    -------
    pandas.DataFrame
        A fresh copy of the data.

    Examples
    --------
    >>> import cqreg
    >>> cqreg.datasets.load("lung").shape
    (228, 10)
    """
    file = f"{choice('name', name, _NAMES)}.csv"
    with (_folder() / file).open("rb") as stream:
        return pd.read_csv(stream)
