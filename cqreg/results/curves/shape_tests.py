"""Local and maximum Wald tests of a curve's shape."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cqreg.core.distributions import chi2_pvalue
from cqreg.core.options import choice, listed
from cqreg.core.types import Floats, Numbers, PerRow
from cqreg.inference.draws import max_wald, standard_error
from cqreg.inference.shapes import Projections, projections, smallest_pvalue
from cqreg.results.curves.fitted import Curve

#: A shape, or the values at the points.
Null = Literal["constant", "zero", "linear"] | float | Numbers | Callable[..., ArrayLike]

#: A point is not tested if it lacks this share of the draws more than the best point does.
_MOST_LOST = 0.05
#: A polynomial weighs the clusters at the ends most, so they count as only this share.
_EFFECTIVE_SHARE = 1 / 3
#: That discount never takes the count of clusters below this.
_FEWEST_UNITS = 5


@dataclass(frozen=True, repr=False)
class SmoothTest:
    """The result of `test_smooth`.

    Attributes
    ----------
    statistic : float
        Under "smooth", the Wald statistic of the most telling set of polynomials; under
        "max-wald", the largest of the local ones.
    pvalue : float
        Its p-value, which allows for that choice.
    method : {"smooth", "max-wald"}
    table : DataFrame
        For each point: the departure from the null, the local Wald statistic, and its
        chi-squared p-value, which is not adjusted for the other points.
    """

    hypothesis: str
    statistic: float
    pvalue: float
    table: pd.DataFrame
    method: str = "max-wald"

    def __repr__(self) -> str:
        name = "max Wald" if self.method == "max-wald" else "Wald"
        head = f"H0: {self.hypothesis}. {name} = {self.statistic:.3f}, p = {self.pvalue:.3f}"
        return f"{head}\n{self.table.round(4).to_string()}"


def _given_values(null: Null, x: Floats, shape: tuple[int, ...]) -> Floats:
    given = np.asarray(null(*x) if callable(null) else null, float)
    given = given[:, None] if given.shape == shape[:1] else given
    if given.shape not in ((), shape, shape[1:], (shape[0], 1)):
        raise ValueError(f"null needs a value for each of the {shape[0]} points.")
    return given


def _remover(shape: Floats, errors: Floats) -> Floats:
    """The matrix that takes out the precision-weighted fit of the `shape` (points, terms)."""
    root = errors.min() / errors if errors.all() else np.ones(len(errors))
    return np.eye(len(shape)) - shape @ (np.linalg.pinv(shape * root[:, None]) * root)


def projected(curves: Sequence[Curve], straight: bool) -> tuple[Floats, Projections]:
    """Points at which all these curves are known, and the projections over them."""
    first = curves[0]
    assert first.info.density is not None
    x = first.info.nodes
    density = first.info.density[:, first.parts].sum(axis=1)
    known = density > 0
    for curve in curves:
        assert curve.fit.draws is not None
        lost = np.isnan(curve.at(x, curve.fit.draws, "tested")).mean(axis=0)
        known &= ~np.isnan(curve.at(x, curve.fit.estimate, "tested")) & (
            lost <= lost.min() + _MOST_LOST
        )
    if known.sum() < 2:
        return x[:, known], Projections(np.empty((0, known.sum())), [])
    return x[:, known], projections(
        x[:, known], first.info.scaled(x[:, known]), density[known], straight
    )


def independent_units(curve: Curve, share: float = 1.0) -> float:
    """How many replicates, or fewer clusters, a covariance rests on."""
    assert curve.fit.draws is not None
    clusters = max(
        share * curve.description.clusters, min(curve.description.clusters, _FEWEST_UNITS)
    )
    return min(len(curve.fit.draws.params) - curve.fit.failed, clusters or np.inf)


def _smooth_test(
    curves: Sequence[Curve], restriction: Floats, straight: bool
) -> tuple[float, float]:
    fit = curves[0].fit
    moments = list[Floats]()
    assert fit.draws is not None
    parts: list[list[int]] = []
    for row in restriction[restriction.any(axis=1)]:
        used = [curve for curve, share in zip(curves, row, strict=True) if share]
        x, polynomials = projected(used, straight)
        start = sum(len(values) for values in moments)
        draws = sum(
            share
            * np.vstack([curve.at(x, source, "tested") for source in (fit.estimate, fit.draws)])
            for curve, share in zip(used, row[row != 0], strict=True)
        )
        moments.append(polynomials.rows @ np.transpose(draws))
        shifted = ([start + at for at in part] for part in polynomials.parts)
        parts = [a + b for a, b in itertools.zip_longest(parts, shifted, fillvalue=list[int]())]
    stacked = np.vstack(moments).T
    return smallest_pvalue(
        stacked[0], stacked[1:], parts, independent_units(curves[0], _EFFECTIVE_SHARE)
    )


def test_curves(
    curves: Sequence[Curve],
    null: Null,
    at: PerRow,
    r_matrix: ArrayLike | None,
    method: str | None = None,
) -> SmoothTest:
    first = curves[0]
    if any(curve.variables != first.variables for curve in curves):
        raise ValueError("Curves are tested together only if they share their covariate.")
    restriction = np.eye(len(curves)) if r_matrix is None else np.atleast_2d(r_matrix).astype(float)
    if restriction.shape[1] != len(curves):
        raise ValueError(f"r_matrix needs a column for each of {listed(c.name for c in curves)}.")
    x = first.info.test_points if at is None else first.points(at)
    assert first.fit.draws is not None
    values = (
        np.stack([c.at(x, c.fit.estimate, "debiased") for c in curves], axis=-1) @ restriction.T
    )
    draws = np.stack([c.spread(x, first.fit.draws) for c in curves], axis=-1) @ restriction.T
    errors = standard_error(draws)
    known = ~np.asarray(np.isnan(values + errors).any(axis=1))
    if not isinstance(null, str):
        if at is None and not callable(null) and np.ndim(null):
            raise ValueError("Given values need their points: pass at=, or a function as null.")
        values = values - _given_values(null, x, values.shape)
    elif choice("null", null, ("constant", "zero", "linear")) != "zero":
        extent = np.ptp(first.info.range_of(None), axis=0)
        standard = (x - x.mean(axis=1, keepdims=True)) / extent[:, None]
        shape = np.vstack([np.ones(x.shape[1]), *(standard if null == "linear" else ())]).T
        if at is not None and len(values) <= shape.shape[1]:
            raise ValueError(f"A test for a {null} curve needs more than {shape.shape[1]} points.")
        known &= known.sum() > shape.shape[1]
        if known.any():
            remove = _remover(shape[known], errors[known].mean(axis=1))
            values[known] = remove @ values[known]
            draws[:, known] = remove @ draws[:, known]
    values[~known] = np.nan
    factors = np.stack([curve.small_sample_correction(x) for curve in curves], axis=-1)
    small_sample_correction = np.where(restriction != 0, factors[:, None], 1.0).max(axis=-1)
    wald = max_wald(values / small_sample_correction, draws)

    labels = [f"difference_{j}" for j in range(values.shape[1])]
    table = pd.DataFrame(values, first.index(x), labels if len(labels) > 1 else ["difference"])
    table["statistic"] = wald.local
    table["df"] = np.linalg.matrix_rank(restriction)
    table["pvalue"] = chi2_pvalue(wald.local, int(np.linalg.matrix_rank(restriction)))
    shape_name = null if isinstance(null, str) else "equal to the given values"
    subject = ", ".join(dict.fromkeys(curve.name for curve in curves))
    subject = subject if r_matrix is None else f"R ({subject})"
    possible = (
        shape_name in ("constant", "linear") and at is None and first.info.density is not None
    )
    if choice("method", method, ("smooth", "max-wald", None)) == "smooth" and not possible:
        raise ValueError(
            'method="smooth" tests null="constant" or "linear", without at=, in a result of this '
            'release. Use method="max-wald".'
        )
    if method == "max-wald" or not possible:
        return SmoothTest(f"{subject} is {shape_name}", wald.statistic, wald.pvalue, table)
    statistic, pvalue = _smooth_test(curves, restriction, shape_name == "linear")
    return SmoothTest(f"{subject} is {shape_name}", statistic, pvalue, table, "smooth")
