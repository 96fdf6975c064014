"""patsy's stateful transforms, with what they learn from the data kept as plain values.

Each function fills an empty `memory` from its argument, and otherwise uses it. patsy is called
through its public arguments only, so a saved result does not depend on its insides.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from cqreg.core.types import Bools
from cqreg.exceptions import DataError
from cqreg.formula.data import values as read
from cqreg.formula.syntax.group_means import group_mean

Memory = dict[str, Any]

#: A larger design is refused before it is allocated.
MAX_COLUMNS = 1000
#: That is for a fit, and for one term. The lasso may choose among so many.
MAX_CANDIDATES = 10_000
MAX_CELLS = 500_000_000
#: The step, as a share of the knots' range, of the difference that gives a spline's end slope.
_SLOPE_STEP = 1e-7


def check_width(columns: float, rows: int, cause: str, most: int = MAX_COLUMNS) -> None:
    if columns > most or columns * rows > MAX_CELLS:
        raise DataError(
            f"The design would have about {int(columns):,} columns and {rows:,} rows; the limits "
            f"are {most:,} columns and {MAX_CELLS:,} cells. {cause}"
        )


def _check_spline(x: Any, df: int | None, knots: Any, degree: int = 3) -> None:
    check_width(df or np.size(knots) + degree, len(x), "Give the spline fewer degrees of freedom.")


def _numbers(x: Any) -> Any:
    return x.astype(float) if hasattr(x, "index") and hasattr(x, "astype") else np.asarray(x, float)


def _center(memory: Memory, x: Any) -> Any:
    x = _numbers(x)
    if not memory:
        memory.update(kind="center", mean=np.atleast_1d(np.asarray(x).mean(axis=0)))
    return x - memory["mean"].squeeze()


def _standardize(
    memory: Memory, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Any:
    x = _numbers(x)
    if not memory:
        mean, variance = np.atleast_1d(np.asarray(x).mean(axis=0), np.asarray(x).var(axis=0))
        memory.update(kind="standardize", mean=mean, variance=variance, count=len(x))
    scale = np.sqrt(memory["variance"] * memory["count"] / (memory["count"] - ddof))
    return (x - center * memory["mean"].squeeze()) / (scale.squeeze() if rescale else 1.0)


def _bounds(x: Any, lower: float | None, upper: float | None) -> Memory:
    return {
        "lower": float(x.min() if lower is None else lower),
        "upper": float(x.max() if upper is None else upper),
    }


def _bs(
    memory: Memory,
    outside: Bools,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Any:
    """A B-spline basis, linear beyond its knots. It marks those rows in `outside`."""
    x = _numbers(x)
    is_new = bool(memory)
    if not memory:
        _check_spline(x, df, knots, degree)
        if knots is None and df is not None:
            count = max(df - degree - include_intercept, 0)
            knots = np.quantile(x, np.linspace(0, 1, count + 2)[1:-1])
        knots = None if knots is None else np.array(knots, float)
        memory.update(
            kind="b-spline", knots=knots, **_bounds(np.asarray(x), lower_bound, upper_bound)
        )
    low = memory["lower"]
    high = memory["upper"]

    def basis(at: Any) -> Any:
        return patsy.bs(at, df, memory["knots"], degree, include_intercept, low, high)

    inside = np.clip(np.asarray(x), low, high)
    beyond = np.asarray(x) - inside
    step = _SLOPE_STEP * (high - low)
    if not is_new or not beyond.any():
        return basis(x)
    outside |= np.abs(beyond) > step
    slopes = (basis(inside) - basis(inside - np.sign(beyond) * step)) / step
    return basis(inside) + slopes * np.abs(beyond)[:, None]


def _cubic(
    spline: Callable[..., Any],
    memory: Memory,
    x: Any,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
) -> Any:
    x = _numbers(x)
    centred = isinstance(constraints, str) and constraints == "center"
    if not memory:
        _check_spline(x, df, knots)
        values = np.asarray(x)
        bounds = _bounds(values, lower_bound, upper_bound)
        if knots is None and df is not None:
            if constraints is None:
                n_constraints = 0
            elif centred:
                n_constraints = 1
            else:
                n_constraints = len(np.atleast_2d(constraints))
            count = max(df - 2 + n_constraints + (spline is patsy.cc), 0)
            inside = np.unique(values[(bounds["lower"] <= values) & (values <= bounds["upper"])])
            knots = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
        knots = None if knots is None else np.array(knots, float)
        if centred:
            constraints = spline(values, None, knots, *bounds.values()).mean(axis=0)
        constraints = None if constraints is None else np.array(constraints, float, ndmin=2)
        memory.update(kind="cubic spline", knots=knots, constraints=constraints, **bounds)
    return spline(x, df, memory["knots"], memory["lower"], memory["upper"], memory["constraints"])


def _te(memory: Memory, *bases: Any, constraints: Any = None) -> Any:
    if not memory:
        width = np.prod([np.shape(basis)[1:] or (1,) for basis in bases], dtype=float)
        check_width(width, len(bases[0]), "Give te() smaller splines.")
        if isinstance(constraints, str) and constraints == "center":
            constraints = patsy.te(*bases).mean(axis=0)
        constraints = None if constraints is None else np.array(constraints, float, ndmin=2)
        memory.update(kind="tensor", constraints=constraints)
    return patsy.te(*bases, constraints=memory["constraints"])


def _user_transform(kind: Callable[[], Any], memory: Memory, *args: Any, **keywords: Any) -> Any:
    """The user's own transform, whose attributes are its memory."""
    transform = kind()
    if not memory:
        transform.memorize_chunk(*args, **keywords)
        transform.memorize_finish()
        # Long doubles do not travel between machines.
        attributes = {
            name: value.astype(float) if getattr(value, "dtype", None) == "g" else value
            for name, value in vars(transform).items()
        }
        memory.update(kind="own", attributes=attributes)
    vars(transform).update(memory["attributes"])
    return transform.transform(*args, **keywords)


_KNOWN: dict[Callable[..., Any], Callable[..., Any]] = {
    patsy.center: _center,
    patsy.standardize: _standardize,
    patsy.cr: partial(_cubic, patsy.cr),
    patsy.cc: partial(_cubic, patsy.cc),
    patsy.te: _te,
}


def with_fitted_categories(
    values: pd.Series, memories: dict[int, Memory], place: int, uses_codes: bool
) -> pd.Series:
    """Recode a categorical column to the levels and order that it had at the fit."""
    is_category = read.kind_of(values) == "category"
    levels = list(map(read.plain, values.cat.categories)) if is_category else None
    is_ordered = is_category and bool(values.cat.ordered)
    if place not in memories:
        if is_ordered or (is_category and uses_codes):
            memories[place] = {"kind": "categories", "levels": levels, "ordered": is_ordered}
        return values
    memory = memories[place]
    if (levels, is_ordered) == (memory["levels"], memory["ordered"]):
        return values
    present = ~read.is_missing(values)
    codes = np.full(len(values), -1)
    codes[present] = read.as_codes(values[present], str(values.name), memory["levels"])
    categorical = pd.Categorical.from_codes(codes, memory["levels"], memory["ordered"])
    return pd.Series(categorical, values.index, name=values.name)


def remembering(
    function: Callable[..., Any], memories: dict[int, Memory], place: int, outside: Bools
) -> Callable[..., Any]:
    """`function`; or, if it is a stateful transform, one that keeps its memory at `place`."""
    if function is group_mean:
        return partial(group_mean, memories.setdefault(place, {}))
    kind = getattr(function, "__patsy_stateful_transform__", None)
    if kind is None:
        return function
    if function is patsy.bs:
        return partial(_bs, memories.setdefault(place, {}), outside)
    return partial(
        _KNOWN.get(function) or partial(_user_transform, kind), memories.setdefault(place, {})
    )
