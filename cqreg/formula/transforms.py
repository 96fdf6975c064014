"""patsy's stateful transforms, with what they learn from the data kept as plain values.

Each function fills an empty `memory` from its argument, and otherwise uses it. patsy is called
through its public arguments only, so a saved result does not depend on its insides.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import patsy

Memory = dict[str, Any]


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
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Any:
    x = _numbers(x)
    if not memory:
        if knots is None and df is not None:
            count = max(df - degree - include_intercept, 0)
            knots = np.quantile(x, np.linspace(0, 1, count + 2)[1:-1])
        knots = None if knots is None else np.array(knots, float)
        memory.update(
            kind="b-spline", knots=knots, **_bounds(np.asarray(x), lower_bound, upper_bound)
        )
    return patsy.bs(
        x, df, memory["knots"], degree, include_intercept, memory["lower"], memory["upper"]
    )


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
    x, centred = _numbers(x), isinstance(constraints, str) and constraints == "center"
    if not memory:
        values = np.asarray(x)
        bounds = _bounds(values, lower_bound, upper_bound)
        if knots is None and df is not None:
            lost = 0 if constraints is None else 1 if centred else len(np.atleast_2d(constraints))
            count = max(df - 2 + lost + (spline is patsy.cc), 0)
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
        if isinstance(constraints, str) and constraints == "center":
            constraints = patsy.te(*bases).mean(axis=0)
        constraints = None if constraints is None else np.array(constraints, float, ndmin=2)
        memory.update(kind="tensor", constraints=constraints)
    return patsy.te(*bases, constraints=memory["constraints"])


def _own(kind: Callable[[], Any], memory: Memory, *args: Any, **keywords: Any) -> Any:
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
    patsy.bs: _bs,
    patsy.cr: partial(_cubic, patsy.cr),
    patsy.cc: partial(_cubic, patsy.cc),
    patsy.te: _te,
}


def remembering(
    function: Callable[..., Any], memories: dict[int, Memory], place: int
) -> Callable[..., Any]:
    """`function`; or, if it is a stateful transform, one that keeps its memory at `place`."""
    kind = getattr(function, "__patsy_stateful_transform__", None)
    if kind is None:
        return function
    return partial(_KNOWN.get(function) or partial(_own, kind), memories.setdefault(place, {}))
