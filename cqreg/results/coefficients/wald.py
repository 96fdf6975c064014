"""What is said of a Wald test."""

from cqreg.exceptions import IdentificationWarning, warn
from cqreg.inference.wald import Wald, hotelling_f


def law_of(test: Wald) -> str:
    """The distribution that gave its p-value."""
    if test.is_chi2:
        return f"chi2({test.restrictions})"
    if test.follows_draws:
        return "the draws"
    fvalue, denominator = hotelling_f(test.statistic, test.restrictions, test.df + 1)
    return f"F({test.restrictions}, {denominator:.4g}) = {fvalue:.4g}"


def warn_if_degenerate(test: Wald) -> None:
    if test.is_degenerate:
        warn(
            "The draws do not vary in every direction of this test, so it is NaN. That comes "
            "from heavy ties in the response, or from too small an n_boot.",
            IdentificationWarning,
        )
