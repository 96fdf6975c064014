"""Populations side by side: any summary of them and its contrasts, pooled over imputations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cqreg.quantities.distributions.population import Population
from cqreg.quantities.pooling import pooled
from cqreg.quantities.quantity import Quantity

PopulationSummary = Callable[[Population], Quantity]
_CONTRASTS = {"difference": Quantity.less, "ratio": Quantity.over}


@dataclass(frozen=True)
class Comparison:
    #: For each imputation, or for the one fit, a population under each value of a variable.
    imputations: Sequence[Sequence[Population]]
    #: The degrees of freedom that there would be without missing values.
    complete_df: float = np.inf

    @property
    def populations(self) -> Sequence[Population]:
        """Those of the first imputation."""
        return self.imputations[0]

    def by_imputation(
        self, summary: PopulationSummary, contrast: str | None
    ) -> list[list[Quantity]]:
        each = [list(map(summary, populations)) for populations in self.imputations]
        if contrast is None:
            return each
        return [[_CONTRASTS[contrast](other, first) for other in others] for first, *others in each]

    def combined(self, imputations: Sequence[Quantity]) -> Quantity:
        return imputations[0] if len(imputations) == 1 else pooled(imputations, self.complete_df)

    def of(self, summary: PopulationSummary, contrast: str | None = None) -> list[Quantity]:
        """The summary of each population; or the contrast of each further one with the first."""
        return list(map(self.combined, zip(*self.by_imputation(summary, contrast), strict=True)))
