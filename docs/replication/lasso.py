"""The lasso: what it finds, the intervals after it, and its predictions on real markers."""

import warnings

from study import covers, main, mean, replicate

# isort: split
import marker_designs as designs
import numpy as np
import pandas as pd
from lifelines.utils import concordance_index
from marker_designs import TRUE
from public_data import read

import cqreg

FORMULA = "Surv(y, event) ~ ."


def recovery_trial(rng: np.random.Generator, alpha: str, adaptive: bool) -> dict:
    model = cqreg.crq(FORMULA, designs.sparse(rng))
    selected = set(model.fit_regularized(0.5, alpha, adaptive=adaptive, progress=False).selected)
    return {"all": selected >= set(TRUE), "false": len(selected - set(TRUE))}


def lasso_recovery() -> list[dict]:
    rows = []
    for alpha, adaptive, count in [("auto", True, 100), ("auto", False, 100), ("cv", True, 30)]:
        found = replicate(recovery_trial, count, alpha=alpha, adaptive=adaptive)
        rows.append(
            {
                "`alpha`": f"`{alpha}`",
                "adaptive": "yes" if adaptive else "no",
                "samples": count,
                "finds all five": f"{found['all'].mean():.0%}",
                "false terms": mean(found["false"], 2),
            }
        )
    return rows


def refit_trial(rng: np.random.Generator) -> dict:
    data = designs.confounded(rng)
    res = cqreg.crq(FORMULA, data).fit_regularized(keep="treat")
    single = cqreg.crq(f"Surv(y, event) ~ {' + '.join(res.selected)}", data)
    fits = {"`refit()`": res.refit, "the outcome's terms alone": single.fit}
    found = {}
    for name, fit in fits.items():
        refit = fit(n_boot=100, progress=False)
        found[name, "bias"] = refit.params["treat"] - 0.5
        found[name, "covers"] = covers(*refit.conf_int().loc["treat"], 0.5)
    return found


def lasso_refit() -> list[dict]:
    found = replicate(refit_trial, 300)
    return [
        {"fit": name, "bias": mean(found[name, "bias"]), "coverage": mean(found[name, "covers"])}
        for name in dict.fromkeys(name for name, _ in found)
    ]


def _marker_sets() -> dict[str, tuple[pd.DataFrame, float]]:
    """With the columns `time` and `event`; and a level that follow-up reaches."""
    from sksurv.datasets import load_breast_cancer

    genes, outcome = load_breast_cancer()
    genes = genes.select_dtypes("number").assign(time=outcome["t.tdm"], event=outcome["e.tdm"])
    liver = read("asaur/hepatoCellular").drop(columns=["rownames", "Number", "RFS", "Recurrence"])
    liver = liver.dropna().rename(columns={"OS": "time", "Death": "event"})
    return {"breast cancer (Desmedt)": (genes, 0.15), "liver cancer (Li)": (liver, 0.3)}


def _cox_scores(training: pd.DataFrame, held_out: pd.DataFrame) -> np.ndarray:
    """Of a lasso Cox model, with its penalty by five-fold cross-validation of the concordance."""
    from sklearn.model_selection import GridSearchCV
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.util import Surv

    x = training.drop(columns=["time", "event"])
    y = Surv.from_arrays(training.event == 1, training.time)
    x = x.loc[:, x.std() > 0]
    scaled = (x - x.mean()) / x.std()
    model = CoxnetSurvivalAnalysis(n_alphas=16, l1_ratio=1.0, alpha_min_ratio=0.1)
    grid = {"alphas": [[alpha] for alpha in model.fit(scaled, y).alphas_]}
    best = GridSearchCV(model, grid, cv=5, error_score=0.5).fit(scaled, y)
    return -best.predict((held_out[x.columns] - x.mean()) / x.std())


def split_trial(rng: np.random.Generator, data: pd.DataFrame, level: float) -> dict:
    is_held_out = rng.permutation(len(data)) < len(data) / 3
    training, held_out = data[~is_held_out], data[is_held_out]
    with warnings.catch_warnings(action="ignore"):
        model = cqreg.crq("Surv(np.log(time), event) ~ .", training)
        scores = {
            f"`{alpha}`": model.fit_regularized(level, alpha, progress=False).predict(held_out)
            for alpha in ("auto", "cv")
        }
        scores["lasso Cox"] = _cox_scores(training, held_out)
    return {
        name: concordance_index(held_out.time, values, held_out.event)
        for name, values in scores.items()
    }


def lasso_concordance() -> list[dict]:
    """It needs scikit-survival."""
    rows = []
    for name, (data, level) in _marker_sets().items():
        found = replicate(split_trial, 20, data=data, level=level)
        size = f"{len(data)}, {data.event.sum()}, {data.shape[1] - 2}"
        cells = {column: mean(found[column]) for column in found}
        rows.append({"data": name, "rows, events, markers": size, "level": level, **cells})
    return rows


if __name__ == "__main__":
    main(lasso_recovery, lasso_refit, lasso_concordance)
