"""The short way to a model."""

from collections.abc import Sequence
from typing import cast

from cqreg.core.options import names_misspelt_keywords
from cqreg.core.types import Data, Missing, PerRow
from cqreg.formula.scope import Environment, caller_names
from cqreg.formula.source import Source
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

    ``Surv()`` and plain responses give a `CensoredQuantReg`, whose `from_formula` describes the
    parameters. ``Censored()`` gives a `FixedCensoredQuantReg`. A type checker cannot read the
    formula, so typed code calls that class's `from_formula` instead.

    Examples
    --------
    >>> import cqreg
    >>> cqreg.crq("Censored(affairs, left=0) ~ age", cqreg.datasets.load("affairs"))
    <FixedCensoredQuantReg: Censored(affairs, left=0) ~ age; 6366 rows>
    """
    names = caller_names(eval_env)
    source = Source.from_formula(formula, data, weights, subset, missing, names, first_stage)
    if source.response.kind == "fixed":
        return cast(CensoredQuantReg, FixedCensoredQuantReg._of(source))
    return CensoredQuantReg._of(source)
