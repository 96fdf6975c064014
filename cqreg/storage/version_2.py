"""From the plain data of format version 2 to that of version 3, which can resume a fit."""

from cqreg.storage.earlier_warnings import with_warnings
from cqreg.storage.shapes import Plain


def _pilot(smooth: Plain) -> Plain:
    """The knots were not saved, so the pilot takes the usual ones."""
    return {"scales": smooth.get("scales", []), "default": smooth.get("intervals") == "centred"}


def _settings(model: Plain, data: Plain) -> Plain:
    """Only the random weights were saved. A censoring model and first stages stay unknown."""
    multipliers = data.get("replicate_multipliers")
    given = None
    if multipliers is not None:
        given = {"multipliers": multipliers, "scale": model["replicate_scale"]}
    covariance = {
        "cov_type": model["cov_type"],
        "replicates": model["replicates"],
        "seed": model.get("seed", 0),
        "clusters": data.get("clusters"),
        "strata": data.get("strata"),
        "block_length": model.get("block_length"),
        "short_cuts": model.get("allows_short_cuts", True),
        "replicate_weights": given,
    }
    return {
        "options": {},
        "censoring": None,
        "pilot": "spline",
        "solver": "simplex",
        "covariance": covariance,
    }


def migrated(result: Plain) -> Plain:
    result = with_warnings(result)
    result["imputations"] = list(map(migrated, result.get("imputations", ())))
    data = result["data"]
    fits = result["fits"]
    if data is not None and fits:
        first = next((fit for fit in fits if fit["extrapolated"] >= 0), fits[0])
        data["pilots"] = list(map(_pilot, first["smooths"]))
        result["settings"] = _settings(result["model"], data)
    return result
