"""The short way to a model."""

from collections.abc import Sequence
from typing import cast

from cqreg.core.options import names_misspelt_keywords
from cqreg.core.types import Data, Missing, PerRow
from cqreg.formula.source import Source
from cqreg.formula.syntax.scope import Environment, caller_names
from cqreg.models.censored import CensoredQuantReg
from cqreg.models.fixed import FixedCensoredQuantReg


@names_misspelt_keywords
def crq(
    formula: str,
    data: Data,
    *,
    weights: PerRow = None,
    subset: PerRow = None,
    missing: Missing = "drop",
    eval_env: Environment = 0,
    first_stage: str | Sequence[str] | None = None,
) -> CensoredQuantReg:
    """Build the model that a formula's response calls for.

    A type checker cannot read the formula, so typed code with a ``Censored()`` response calls
    `FixedCensoredQuantReg.from_formula` instead. The formula is Python code: use only formulas
    that you trust.

    Parameters
    ----------
    formula : str
        A patsy formula, in which ``Surv``, ``Censored``, ``s`` and ``np`` need no import.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. It is copied, and never changed.
    weights : str or array_like, optional
        Case weights. For the estimate, whole numbers act as repeated rows; standard
        errors treat each row as one sampled unit.
    subset : array_like, optional
        The rows to use, as booleans or as labels of the index.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out or is an error.
    eval_env : int or patsy.EvalEnvironment, default 0
        How many calls above the caller to look for the formula's other names; -1 for none.
    first_stage : str or list of str, optional
        For each endogenous regressor, a formula such as ``"price ~ cost"`` with its
        instruments. The formula's exogenous terms are added to it. Its least-squares
        residual joins the model as ``control(price)``, and every replicate refits it.

    Returns
    -------
    CensoredQuantReg or FixedCensoredQuantReg
        The first for ``Surv()`` and plain responses, the second for ``Censored()``.

    Examples
    --------
    >>> import cqreg
    >>> cqreg.crq("Censored(affairs, left=0) ~ age", cqreg.datasets.load("affairs"))
    <FixedCensoredQuantReg: Censored(affairs, left=0) ~ age; 6366 rows>
    """
    names = caller_names(eval_env)
    return model_of(
        Source.from_formula(formula, data, weights, subset, missing, names, first_stage)
    )


def model_of(source: Source) -> CensoredQuantReg:
    if source.response.kind == "fixed":
        return cast(CensoredQuantReg, FixedCensoredQuantReg._of(source))
    return CensoredQuantReg._of(source)
