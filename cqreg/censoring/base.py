"""What a censoring model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from cqreg.core.conditioning import Conditioning
from cqreg.core.sample import Covariates, Sample
from cqreg.core.survival import SurvivalTable
from cqreg.core.types import Floats


@dataclass(frozen=True)
class Coefficients:
    """A censoring model's coefficients and their standard errors."""

    names: tuple[str, ...]
    params: Floats
    #: From the model's own information, which takes the rows as independent.
    errors: Floats


class LifelinesFit(NamedTuple):
    """A fitted lifelines object and its data frame; or a dict of such objects by stratum."""

    fitter: Any
    frame: Any
    #: What lifelines warned of.
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class FittedCensoring:
    """A censoring model that has been fitted to a sample."""

    label: str
    #: The model refitted under row weights.
    table: Callable[[Floats], SurvivalTable]
    #: What the summary should say about the fit.
    notes: tuple[str, ...] = ()
    #: A warning, if the data contradict the model.
    doubt: str | None = None
    coefficients: Coefficients | None = None
    #: The same model as lifelines fits it, if it has such a model.
    lifelines: Callable[[], LifelinesFit] | None = None


class CensoringModel(ABC):
    """A model of the distribution of the censoring times given the covariates."""

    #: The names of the outcomes that it can be fitted to.
    outcomes: ClassVar[tuple[str, ...]] = ("right", "competing")

    @property
    def is_kaplan_meier(self) -> bool:
        """Whether it is Kaplan and Meier's curve, of all rows or within strata."""
        return False

    @property
    @abstractmethod
    def conditioning(self) -> Conditioning:
        """The covariates that the model conditions on.

        Returns
        -------
        Conditioning
            Which columns it needs, and in what form.
        """

    def check(self, covariates: Covariates) -> None:  # noqa: B027
        """Check that the model's settings apply to these covariates.

        Parameters
        ----------
        covariates : Covariates
            The covariates that the model conditions on.

        Raises
        ------
        ValueError
            If a setting would have no effect.
        """

    @abstractmethod
    def fit(self, sample: Sample, of_events: bool) -> FittedCensoring:
        """Fit the model to a sample.

        Parameters
        ----------
        sample : Sample
            The rows, with the covariates that `conditioning` asks for.
        of_events : bool
            Whether to model the event times instead of the censoring times.

        Returns
        -------
        FittedCensoring
            Its label and notes, and its survival curves as a function of the row weights.
        """
