"""Reading format version 1, a dump of the classes of its day, as the plain data of version 2."""

from collections.abc import Callable

import numpy as np

from cqreg.storage.shapes import Plain

_KERNELS = ("epanechnikov", "biweight", "triangular", "gaussian")
_ADAPTED = 1
_LIMITED = 2


def migrated(tree: Plain, array: Callable[[str], np.ndarray]) -> Plain:
    old = _decoded(tree, array)
    description = old["description"]
    fits = old["fits"]
    result = {
        "kind": old["kind"],
        "model": _model(description),
        "data": old["rows"] and _renamed(old["rows"], values="factors"),
    }
    if old["kind"] == "DistributionResults":
        fit = _renamed(fits[0], selection="bandwidth")
        return result | {
            "fits": [],
            "distribution": fit | {"bandwidth": _bandwidth(fit["bandwidth"])},
        }
    fixed = description["response"]["kind"] == "fixed"
    return result | {"fits": [_fit(fit, description["mean_row"], fixed) for fit in fits]}


def _decoded(tree: Plain, array: Callable[[str], np.ndarray]) -> Plain:
    """Each record becomes the dict of its fields."""
    if isinstance(tree, list):
        return [_decoded(item, array) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "record" in tree:
        return {name: _decoded(value, array) for name, value in tree["fields"].items()}
    ((tag, content),) = tree.items()
    builders: Plain = {"array": array, "tuple": tuple, "dict": dict, "float": float, "index": dict}
    return builders[tag](_decoded(content, array))


def _renamed(fields: Plain, **names: str) -> Plain:
    return {names.get(name, name): value for name, value in fields.items()}


def _transform(state: Plain) -> Plain:
    """From the attributes that patsy 1.0 gave each of its transforms."""
    names = set(state)
    if names == {"_sum", "_count"}:
        return {"kind": "center", "mean": np.ravel(state["_sum"]) / state["_count"]}
    if names == {"current_n", "current_mean", "current_M2"}:
        count = state["current_n"]
        variance = state["current_M2"] / state["current_n"]
        return {
            "kind": "standardize",
            "mean": state["current_mean"],
            "variance": variance,
            "count": count,
        }
    if names == {"_constraints"}:
        return {"kind": "tensor", "constraints": state["_constraints"]}
    if "_all_knots" not in names:
        return {"kind": "own", "attributes": state}
    knots = state["_all_knots"]
    repeats = state.get("_degree", 0) + 1
    spline = {"knots": knots[repeats:-repeats], "lower": knots[0], "upper": knots[-1]}
    if "_degree" in names:
        return {"kind": "b-spline", **spline}
    return {"kind": "cubic spline", "constraints": state["_constraints"], **spline}


def _model(old: Plain) -> Plain:
    design = _renamed(old["design"], blocks="smooths", scope="names")
    design["names"] = _renamed(design["names"], objects="needed")
    for factor in design["factors"].values():
        factor["transforms"] = [{"call": at, **_transform(s)} for at, s in factor["states"].items()]
    model = _renamed(old, model="family", nobs="rows", n_boot="replicates")
    return model | {
        "studentised": True,
        "design": design,
        "response": _renamed(old["response"], kind="censoring"),
    }


def _bandwidth(old: Plain) -> Plain:
    return _renamed(old, selector="chosen_by")


def _estimate(old: Plain, fixed: bool) -> Plain:
    """One field held either a composite's shifts or, under known limits, a sandwich."""
    extra = old["extra"]
    empty = old["extra"][..., :0]
    return _renamed(old, params="coefficients", debiased_params="debiased") | {
        "curves": [curves | {"tested": curves["debiased"]} for curves in old["curves"]],
        "overrun": np.zeros(old["params"].shape),
        "level_shifts": empty if fixed else extra,
        "sandwich": extra if fixed else empty,
    }


def _local(old: Plain) -> Plain:
    data = old["data"]
    loss = old["loss"]
    unsorted = np.argsort(data["order"])
    table = loss["table"]
    windows = {
        "x": data["x"].take(unsorted, axis=1),
        "multipliers": data["by"].take(unsorted, axis=1),
        "floating": data["floating"].take(unsorted, axis=1),
        "counted": data["event_group"][unsorted] > 0,
        "kernel": _KERNELS[data["shape"]],
        "grouped": False,
    }
    parts = {"costs": loss, "follow_up": table if loss["kind"] == _ADAPTED else None}
    if loss["kind"] == _LIMITED:
        lower, upper = loss["limits"]
        parts["limits"] = {"lower": lower, "upper": upper, "tolerance": table["tolerance"]}
    return old | {"windows": windows, "loss": parts}


def _smooth(old: Plain) -> Plain:
    """All of a block's curves were fitted together, and shared one mask."""
    curves = len(old["mean_parts"])
    return _renamed(old, mean_parts="means", shift="centring") | {
        "grid": _renamed(old["lattice"], kept="nodes"),
        "bandwidth": _bandwidth(old["selection"]),
        "mixing": np.eye(curves),
        "identified": old["identified"][:, None].repeat(curves, axis=1),
        "local": old["problem"] and _local(old["problem"]),
    }


def _fit(old: Plain, mean_row: np.ndarray, fixed: bool) -> Plain:
    details = old["details"]
    path = None
    if "path" in details:
        path = {"levels": details["grid"], "coefficients": details["path"]}
    return old | {
        "estimate": _estimate(old["estimate"], fixed),
        "draws": old["draws"] and _estimate(old["draws"], fixed),
        "undetermined": np.empty((0, len(mean_row))),
        "mean_row": mean_row,
        "smooths": [_smooth(block) for block in old["blocks"]],
        "diagnostics": details | {"path": path},
        "curves_only": details.get("curves_only", False),
    }
