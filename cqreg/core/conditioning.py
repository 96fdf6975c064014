"""What a censoring model asks to be conditioned on. The formula layer turns that into arrays."""

from dataclasses import dataclass

from cqreg.core.types import PerRow


@dataclass(frozen=True)
class Regressors:
    """The columns of a formula; by default, those of the model."""

    formula: str | None
    #: Columns to match on exactly, beside them.
    strata: PerRow = None


@dataclass(frozen=True)
class Strata:
    """Columns to match on exactly, beside the model's regressors."""

    columns: PerRow


@dataclass(frozen=True)
class Neighbours:
    """Columns to smooth over or match on; by default, the model's covariates."""

    columns: PerRow


Conditioning = Regressors | Strata | Neighbours
