"""Tests of linear restrictions, returned in statsmodels' result classes."""

from __future__ import annotations

import importlib
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import patsy

from cqreg.core.linalg import orthonormal_basis
from cqreg.core.options import listed, nearest
from cqreg.core.types import Floats
from cqreg.exceptions import IdentificationWarning, warn
from cqreg.formula.terms.design import Design, Term
from cqreg.inference.draws import quadratic_form, ratio
from cqreg.inference.null_distributions import NullDistribution, StudentisedDistribution
from cqreg.inference.spread import Spread

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

#: Text such as "a = b", a list of those, a matrix, or whatever else patsy reads as constraints.
Restrictions: TypeAlias = object


def _statsmodels(module: str = "contrast") -> ModuleType:
    """Imported at the first test, since it takes about a second."""
    return importlib.import_module(f"statsmodels.stats.{module}")


def _spread_interval(spread: Spread, alpha: float = 0.05) -> Floats:
    return spread.interval(alpha)


def _interval(
    effect: Floats, error: Floats, critical: Callable[[float], Floats], alpha: float = 0.05
) -> Floats:
    """The tests that earlier releases pickled call this."""
    margin = critical(alpha) * error
    return np.column_stack([effect - margin, effect + margin])


def wald_statistic(effect: Floats, variance: Floats) -> float:
    statistic, rank = quadratic_form(effect, variance)
    if rank < len(effect) or (np.isnan(statistic) and not np.isnan(variance).any()):
        warn(
            "The draws do not vary in every direction of this test, so it is NaN. That comes "
            "from heavy ties in the response, or from too small an n_boot.",
            IdentificationWarning,
        )
        return np.nan
    return float(statistic)


def chi2_result(statistic: float, df: int, pvalue: float) -> ContrastResults:
    result = _statsmodels().ContrastResults(
        statistic=statistic, df_denom=df, distribution="chi2", dist_args=(df,)
    )
    result.pvalue = pvalue
    return result


def wald_results(table: pd.DataFrame) -> WaldTestResults:
    return _statsmodels().WaldTestResults(None, "chi2", None, table=table)


def terms_table(rows: dict[str, ContrastResults]) -> WaldTestResults:
    table = pd.DataFrame(
        [(test.statistic, test.pvalue, test.df_denom) for test in rows.values()],
        index=list(rows),
        columns=["statistic", "pvalue", "df_constraint"],
    )
    return wald_results(table)


def find_term(design: Design, name: str) -> Term:
    terms = {"".join(term.name.split()): term for term in design.terms}
    if (term := terms.get("".join(str(name).split()))) is None:
        names = [term.name for term in design.terms]
        raise ValueError(
            f"There is no term {name!r}.{nearest(name, names)} Choose from {listed(names)}."
        )
    return term


def coefficient_names(design: Design, name: str) -> Sequence[str]:
    """The coefficient of this name, or else those of the term."""
    return [name] if name in design.names else find_term(design, name).columns


@dataclass(frozen=True)
class Contrasts:
    design: Design
    params: Floats
    covariance: Floats
    null_distribution: NullDistribution | StudentisedDistribution
    #: NaN for the combinations that the data do not determine, and 0 for the others.
    nan_if_not_estimable: Callable[[Floats], Floats]

    def restrictions(self, given: Restrictions) -> tuple[Floats, Floats]:
        names = self.design.names
        try:
            constraints = patsy.DesignInfo(names).linear_constraint(given)
        except (patsy.PatsyError, ValueError) as error:
            words = re.findall(r"[^\s=,+*]+", given) if isinstance(given, str) else []
            hint = next(filter(None, (nearest(w, names) for w in words if w not in names)), "")
            raise ValueError(
                f"Cannot read the restriction: {error}\nThe coefficients are "
                f"{listed(names, 20)}.{hint}"
            ) from error
        return constraints.coefs, constraints.constants[:, 0]

    def rows_of(self, names: Sequence[str]) -> Floats:
        return np.eye(len(self.params))[[self.design.names.index(name) for name in names]]

    def t_test(self, rows: Floats, constants: Floats | float = 0.0) -> ContrastResults:
        missing = self.nan_if_not_estimable(rows)
        effect = rows @ self.params + missing
        variance = ((rows @ self.covariance) * rows).sum(axis=1)
        error = np.sqrt(np.maximum(variance, 0)) + missing
        t = ratio(effect - constants, error)
        spread = self.null_distribution.spread(rows, effect, error)
        statistic = {"statistic": t, "distribution": "norm"} if np.isinf(spread.df) else {"t": t}
        result = _statsmodels().ContrastResults(
            effect=effect, sd=error, df_denom=spread.df, **statistic
        )
        result.pvalue = np.squeeze(spread.pvalues(constants))
        result.conf_int = partial(_spread_interval, spread)
        return result

    def wald_test(self, rows: Floats, constants: Floats | float = 0.0) -> ContrastResults:
        ones = np.ones(rows.shape[1])
        effect = rows @ self.params - constants
        kept = orthonormal_basis(np.pad(rows, ((0, 0), (0, 1))), np.append(ones, 1.0)).kept
        whole = np.column_stack([rows, np.broadcast_to(constants, len(rows))])
        if np.linalg.matrix_rank(whole) > max(kept.sum(), np.linalg.matrix_rank(rows)):
            raise ValueError("The restrictions contradict each other. Leave one out.")
        rows = rows[kept]
        effect = effect[kept]
        statistic = wald_statistic(
            effect, rows @ self.covariance @ rows.T + self.nan_if_not_estimable(rows)
        )
        pvalue = self.null_distribution.wald_pvalue(rows, statistic)
        if len(rows) == 1 and not np.isnan(statistic):
            # As in the table of coefficients, also where that follows the draws.
            pvalue = float(self.t_test(rows, rows @ self.params - effect).pvalue)
        return chi2_result(statistic, len(rows), pvalue)

    def by_term(
        self,
        skip_single: bool,
        extra: Sequence[tuple[str, Restrictions]] | None,
        combine: Sequence[str] | None,
    ) -> WaldTestResults:
        tests = {
            term.name: self.wald_test(self.rows_of(term.columns))
            for term in self.design.terms
            if len(term.columns) > 1 or not skip_single
        }
        for part in combine or []:
            names = [
                name for term in self.design.terms if part in term.name for name in term.columns
            ]
            if not names:
                raise ValueError(f"combine_terms: no term's name contains {part!r}.")
            tests[f"{part} (all)" if part in tests else part] = self.wald_test(self.rows_of(names))
        for name, given in extra or []:
            tests[name] = self.wald_test(*self.restrictions(given))
        return terms_table(tests)

    def pairwise(
        self, name: str, methods: str | Sequence[str], alpha: float, labels: Sequence[object] | None
    ) -> MultiCompResult:
        term = find_term(self.design, name)
        product = term.products[0]
        if len(term.products) > 1 or len(product.factors) != 1 or not product.contrasts:
            raise ValueError(f"{name} is not one categorical factor. For numbers write C({name}).")
        (code,) = product.factors
        levels = self.design.factors[code].levels or ()
        labels = levels if labels is None else labels
        if len(labels) != len(levels):
            raise ValueError(f"factor_labels needs a label for each of {listed(levels)}.")
        coding = product.contrasts[code] @ self.rows_of(term.columns)
        pairs = list(itertools.combinations(range(len(levels)), 2))
        rows = np.array([coding[second] - coding[first] for first, second in pairs])
        names = [f"{labels[second]}-{labels[first]}" for first, second in pairs]
        test = self.t_test(rows)
        frame = test.summary_frame(xname=names, alpha=alpha)
        for method in [methods] if isinstance(methods, str) else methods:
            adjusted = np.array(test.pvalue, ndmin=1)
            reject = np.zeros(len(rows), bool)
            if (known := ~np.isnan(adjusted)).any():
                reject[known], adjusted[known] = _statsmodels("multitest").multipletests(
                    adjusted[known], alpha, method
                )[:2]
            frame[f"pvalue-{method}"] = adjusted
            frame[f"reject-{method}"] = reject
        return _statsmodels().MultiCompResult(
            result_frame=frame,
            contrasts=rows,
            term=term.name,
            contrast_labels=names,
            term_encoding_matrix=product.contrasts[code],
        )
