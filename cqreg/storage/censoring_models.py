"""The settings of a censoring model as plain data, so that a loaded fit can be resumed.

Its covariates are saved with the rows. A model or a lifelines fitter of the user's own class
cannot be saved, and becomes None.
"""

import inspect
from typing import Any

import numpy as np

from cqreg.censoring import Beran, Cox, KaplanMeier, Lifelines, Parametric
from cqreg.censoring.base import CensoringModel
from cqreg.censoring.fitters.training import is_a, is_from_lifelines
from cqreg.storage.shapes import Plain

#: Attributes that lifelines' manual and messages tell users to set on a fitter.
_ATTRIBUTES = ("_scipy_fit_method", "_scipy_fit_options", "regressors")


class _NotPlain(Exception):
    """A fitter's class or one of its settings has no form as plain data."""


def _plain(value: Any) -> Plain:
    if isinstance(value, str | int | float | np.generic | None):
        return value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    if np.ndim(value) == 1 and np.asarray(value).dtype.kind in "fiu":
        return np.asarray(value)
    raise _NotPlain


def _fitter_to_data(fitter: Any) -> Plain:
    """lifelines keeps each argument of a constructor under its name, or after an underscore."""
    if not is_from_lifelines(type(fitter)):
        raise _NotPlain
    state = vars(fitter)
    arguments = {}
    for kind in filter(is_from_lifelines, type(fitter).__mro__):
        if "__init__" not in vars(kind):
            continue
        parameters = inspect.signature(kind).parameters
        for name in parameters.keys() - {"args", "kwargs"}:
            arguments[name] = state[name] if name in state else state.get(f"_{name}")
        if "kwargs" not in parameters:
            break
    if arguments.get("knots") is not None:
        del arguments["n_baseline_knots"]  # it was counted from the knots
    base = arguments.pop("base_fitter", None)
    attributes = {name: state[name] for name in _ATTRIBUTES if name in state}
    if is_a(attributes.get("regressors"), "CovariateParameterMappings"):
        del attributes["regressors"]  # those of an earlier fit
    return {
        "fitter": type(fitter).__name__,
        "arguments": _plain(dict(sorted(arguments.items()))),
        "attributes": _plain(attributes),
        "base_fitter": None if base is None else _fitter_to_data(base),
    }


def _fitter_from_data(saved: Plain) -> Any:
    import lifelines

    arguments = dict(saved.get("arguments", {}))
    if saved.get("base_fitter"):
        arguments["base_fitter"] = _fitter_from_data(saved["base_fitter"])
    fitter = getattr(lifelines, saved["fitter"])(**arguments)
    vars(fitter).update(saved.get("attributes", {}))
    return fitter


def to_data(model: CensoringModel) -> Plain:
    if type(model) is Cox:
        return {"kind": "cox"}
    if type(model) is KaplanMeier:
        return {"kind": "km"}
    if type(model) is Beran:
        width = model.bandwidth
        width = width if isinstance(width, str) else np.ravel(width).tolist()
        return {"kind": "beran", "bandwidth": width, "kernel": model.kernel}
    if type(model) is Parametric or type(model) is Lifelines:
        kind = "parametric" if type(model) is Parametric else "lifelines"
        try:
            return {"kind": kind, **_fitter_to_data(model.fitter)}
        except _NotPlain:
            return None
    return None


def from_data(saved: Plain) -> CensoringModel:
    if saved["kind"] == "cox":
        return Cox()
    if saved["kind"] == "km":
        return KaplanMeier()
    if saved["kind"] == "beran":
        return Beran(bandwidth=saved["bandwidth"], kernel=saved["kernel"])
    fitter = _fitter_from_data(saved)
    return Parametric(fitter) if saved["kind"] == "parametric" else Lifelines(fitter)
