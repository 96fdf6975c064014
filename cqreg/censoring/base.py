"""What a censoring model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from cqreg.core.conditioning import Conditioning
from cqreg.core.sample import Covariates, Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats


@dataclass(frozen=True)
class Coefficients:
    names: tuple[str, ...]
    params: Floats
    #: From the model's own information, which takes the rows as independent.
    errors: Floats


@dataclass(frozen=True)
class FittedCensoring:
    label: str
    #: The model refitted under row weights.
    table: Callable[[Floats], SurvivalTable]
    #: What the summary should say about the fit.
    notes: tuple[str, ...] = ()
    #: Set if the data contradict the model.
    doubt: str | None = None
    coefficients: Coefficients | None = None


class CensoringModel(ABC):
    """A recipe for the distribution of the censoring times given the covariates."""

    #: The names of the outcomes that it can be fitted to.
    outcomes: ClassVar[tuple[str, ...]] = ("right", "competing")

    @property
    @abstractmethod
    def conditioning(self) -> Conditioning:
        """What it conditions on."""

    def check(self, covariates: Covariates) -> None:  # noqa: B027
        """Raise if one of its settings would have no effect on these covariates."""

    @abstractmethod
    def fit(self, sample: Sample, of_events: bool) -> FittedCensoring:
        """Fit to the censoring times or, if `of_events`, to the event times."""
