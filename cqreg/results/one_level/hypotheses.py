"""A one-level result's tests of linear restrictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cqreg.core.options import fraction
from cqreg.inference.wald import Wald
from cqreg.results.coefficients.restrictions import (
    Restrictions,
    control_rows,
    hypotheses_by_term,
    pairs_of_levels,
    read_restrictions,
)
from cqreg.results.one_level.base import OneLevel

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults


class HypothesisMethods(OneLevel):
    def t_test(self, r_matrix: Restrictions) -> ContrastResults:
        """Test each of some linear restrictions.

        Parameters
        ----------
        r_matrix : str, list of str, array or tuple
            The restrictions: text such as ``"a = b"``, a matrix, or a matrix and its values.

        Returns
        -------
        statsmodels ContrastResults
            Each restriction's effect, standard error, test and interval.
        """
        from cqreg.results.coefficients.statsmodels_results import TTest

        self._require_draws()
        rows, constants = read_restrictions(self._description.design, r_matrix)
        return TTest(self._coefficients.combinations(rows), constants)

    def wald_test(self, r_matrix: Restrictions, scalar: bool = True) -> ContrastResults:
        """Test linear restrictions jointly.

        Parameters
        ----------
        r_matrix : str, list of str, array or tuple
            The restrictions: text such as ``"a = b"``, a matrix, or a matrix and its values.
        scalar : bool
            If False, the statistic is a 1 x 1 array.

        Returns
        -------
        statsmodels ContrastResults
            The Wald statistic and its p-value.
        """
        from cqreg.results.coefficients.statsmodels_results import WaldTest

        self._require_draws()
        hypothesis = read_restrictions(self._description.design, r_matrix)
        result = WaldTest(self._coefficients.wald(*hypothesis))
        if not scalar:
            result.statistic = np.array([[result.statistic]])
        return result

    def test_exogeneity(self) -> ContrastResults:
        """Test that the controls of all first stages have no effect.

        Returns
        -------
        statsmodels ContrastResults
            The Wald statistic and its p-value.
        """
        return self.wald_test(control_rows(self._description.design))

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Restrictions]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test the coefficients of each linear term jointly. For curves see `test_smooth`.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of tuple, optional
            Further tests, each a name and its restrictions as in `wald_test`.
        combine_terms : list of str, optional
            For each text, a joint test of all terms whose names contain it.
        scalar : bool
            Must be True. It is there for code that was written for statsmodels.

        Returns
        -------
        statsmodels WaldTestResults
            Its `table` has a row for each test.
        """
        from cqreg.results.coefficients.statsmodels_results import WaldTable

        if not scalar:
            raise ValueError("The table of tests holds scalars. Leave scalar=False out.")
        tests = self._tests_by_term(skip_single, extra_constraints, combine_terms)
        return WaldTable(list(tests.values()), pd.Index(list(tests)))

    def _tests_by_term(
        self,
        skip_single: bool,
        extra: Sequence[tuple[str, Restrictions]] | None,
        combine: Sequence[str] | None,
    ) -> dict[str, Wald]:
        self._require_draws()
        coefficients = self._coefficients
        hypotheses = hypotheses_by_term(self._description.design, skip_single, extra, combine)
        return {name: coefficients.wald(*hypothesis) for name, hypothesis in hypotheses.items()}

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[object] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of a factor's levels, with an adjustment for their number.

        Parameters
        ----------
        term_name : str
            A term that is one categorical factor.
        method : str or list of str
            The adjustments, as statsmodels' `multipletests` names them.
        alpha : float
            The size of the tests, and one less the level of the intervals.
        factor_labels : list, optional
            What to call each of the factor's levels.

        Returns
        -------
        statsmodels MultiCompResult
            Its `result_frame` has a row for each pair.
        """
        from cqreg.results.coefficients.statsmodels_results import pairwise_tests

        self._require_draws()
        pairs = pairs_of_levels(self._description.design, term_name, factor_labels)
        differences = self._coefficients.combinations(pairs.rows)
        return pairwise_tests(pairs, differences, method, fraction("alpha", alpha))
