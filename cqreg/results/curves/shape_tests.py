"""The arguments and the result of `test_smooth`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cqreg.core.options import choice, listed
from cqreg.core.types import Floats, Numbers, PerRow
from cqreg.quantities.curves.shape_tests import LocalTests, local_tests, null_shape, smooth_test
from cqreg.results.curves.named import NamedCurve

#: A shape, or the values at the points.
Null = Literal["constant", "zero", "linear"] | float | Numbers | Callable[..., ArrayLike]


@dataclass(frozen=True, repr=False)
class SmoothTest:
    """The result of `test_smooth`.

    Attributes
    ----------
    statistic : float
        Under "smooth", the Wald statistic of the most significant set of polynomials; under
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


def _local_tests(
    curves: Sequence[NamedCurve], restriction: Floats, null: Null, at: PerRow
) -> tuple[LocalTests, pd.DataFrame]:
    first = curves[0]
    x = first.info.test_points if at is None else first.points(at)
    given = None
    shape = None
    if not isinstance(null, str):
        if at is None and not callable(null) and np.ndim(null):
            raise ValueError("Given values need their points: pass at=, or a function as null.")
        given = _given_values(null, x, (x.shape[1], len(restriction)))
    elif choice("null", null, ("constant", "zero", "linear")) != "zero":
        shape = null_shape(first, x, straight=null == "linear")
        if at is not None and len(shape) <= shape.shape[1]:
            raise ValueError(f"A test for a {null} curve needs more than {shape.shape[1]} points.")
    tests = local_tests(curves, restriction, x, given, shape)

    labels = [f"difference_{j}" for j in range(len(restriction))]
    table = pd.DataFrame(
        tests.departures, first.index(x), labels if len(labels) > 1 else ["difference"]
    )
    return tests, table.assign(statistic=tests.statistics, df=tests.df, pvalue=tests.pvalues)


def test_curves(
    curves: Sequence[NamedCurve],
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
    local, table = _local_tests(curves, restriction, null, at)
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
        return SmoothTest(f"{subject} is {shape_name}", local.statistic, local.pvalue, table)
    statistic, pvalue = smooth_test(curves, restriction, shape_name == "linear")
    return SmoothTest(f"{subject} is {shape_name}", statistic, pvalue, table, "smooth")
