"""The settings of a censoring model as plain data, so that a loaded fit can be resumed.

Its covariates are saved with the rows. A class of the user's own cannot be saved, and becomes None.
"""

import numpy as np

from cqreg.censoring import Beran, Cox, KaplanMeier, Parametric
from cqreg.censoring.base import CensoringModel
from cqreg.storage.shapes import Plain


def to_data(model: CensoringModel) -> Plain:
    if type(model) is Cox:
        return {"kind": "cox"}
    if type(model) is KaplanMeier:
        return {"kind": "km"}
    if type(model) is Beran:
        width = model.bandwidth
        width = width if isinstance(width, str) else np.ravel(width).tolist()
        return {"kind": "beran", "bandwidth": width, "kernel": model.kernel}
    if type(model) is Parametric:
        return {"kind": "parametric", "fitter": type(model.fitter).__name__}
    return None


def from_data(saved: Plain) -> CensoringModel:
    if saved["kind"] == "cox":
        return Cox()
    if saved["kind"] == "km":
        return KaplanMeier()
    if saved["kind"] == "beran":
        return Beran(bandwidth=saved["bandwidth"], kernel=saved["kernel"])
    import lifelines

    return Parametric(getattr(lifelines, saved["fitter"]))
