"""Whatever the formula and the frame, a fit or one of the package's own errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cqreg

OWN_ERRORS = (cqreg.DataError, cqreg.FormulaError, cqreg.NotIdentifiedError, cqreg.ConvergenceError)
OWN_WARNINGS = (
    cqreg.IdentificationWarning,
    cqreg.CensoringWarning,
    cqreg.DataWarning,
    cqreg.ConvergenceWarning,
)
TERMS = [
    "1", "0", "x", "z", "g", "b", "x:g", "C(k)", "np.log(x)", "bs(x, df=4)", "center(z)", "s(x)",
    "s(x)", "s(z)", "s(x, by=z)", "s(x, by=g)", "s(x, by=b)", "s(x, z)", "s(k)", "I(x * z)",
]  # fmt: skip
DAMAGE = {
    "gaps": lambda v, rng: v.mask(rng.random(len(v)) < 0.15),
    "text": lambda v, rng: v.astype(str),
    "objects": lambda v, rng: v.astype(object),
    "category": lambda v, rng: v.astype("category"),
    "nullable": lambda v, rng: v.convert_dtypes(),
    "constant": lambda v, rng: v.where(v.index == v.index[0]).ffill(),
    "stray": lambda v, rng: v.astype(object).mask(v.index == 1, "?"),
    "ties": lambda v, rng: v.round() if v.dtype == float else v,
    "huge": lambda v, rng: v * 1e9 if v.dtype == float else v,
    "outlier": lambda v, rng: v.mask(v.index == 0, 1e6) if v.dtype == float else v,
    "infinite": lambda v, rng: v.mask(v.index == 0, np.inf) if v.dtype == float else v,
}
LOSSES = ["adapted", "ipcw", "stute", "el-ghouch", "wang-wang"]
CHOICES = [
    *(
        (cqreg.CensoredQuantReg, "Surv(y, e)", m)
        for m in [*LOSSES, "augmented", "portnoy", "portnoy", "portnoy", "peng-huang"]
    ),
    (cqreg.CensoredQuantReg, "Surv(y, e, type='left')", "portnoy"),
    (cqreg.CensoredQuantReg, "y", "adapted"),
    *((cqreg.CompositeQuantReg, "Surv(y, e)", m) for m in ["wang-wang", "adapted", "portnoy"]),
    *(
        (cqreg.FixedCensoredQuantReg, "Censored(np.maximum(y, 1), left=1)", m)
        for m in ["powell", "powell", "three-step", "smoothed", "sel"]
    ),
    *((cqreg.ConditionalDistribution, "Surv(y, e)", m) for m in ["beran", "wls"]),
]


def frame(rng, n, censored):
    x, z = rng.uniform(0.1, 3, n), rng.normal(size=n)
    columns = {"y": x + rng.normal(size=n), "e": rng.random(n) > censored, "x": x, "z": z}
    extra = {
        "g": rng.choice(list("abc"), n, p=[0.6, 0.35, 0.05]),
        "b": z > 0.5,
        "k": rng.integers(0, 6, n),
    }
    return pd.DataFrame(columns | extra)


def use(model, method, data, rng):
    if isinstance(model, cqreg.ConditionalDistribution):
        res = model.fit(method)
        assert not (res.survival(data, [1, 2]).diff(axis=1) > 1e-12).any(axis=None)
    else:
        q = (
            3
            if isinstance(model, cqreg.CompositeQuantReg)
            else [0.5, 0.1, 0.9, [0.25, 0.75]][rng.integers(4)]
        )
        res = model.fit(
            q, method, cov_type=rng.choice(["perturb", "pairs", "block"]), n_boot=4, progress=False
        )
        assert not np.isinf(res.predict()).any(axis=None)
        assert np.ndim(q) or res.predict().notna().any()
    assert "No. observations" in str(res.summary())


@pytest.mark.slow
@settings(max_examples=250, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([80, 80, 30, 12, 3]),
    censored=st.sampled_from([0.3, 0.3, 0.05, 0.85]),
    choice=st.sampled_from(CHOICES),
    terms=st.lists(st.sampled_from(TERMS), min_size=1, max_size=3),
    damage=st.dictionaries(
        st.sampled_from(list("yexzgbk")), st.sampled_from(list(DAMAGE)), max_size=2
    ),
)
def test_any_formula_on_any_frame_ends_in_a_fit_or_in_our_own_error(
    seed, n, censored, choice, terms, damage
):
    rng, (kind, response, method) = np.random.default_rng(seed), choice
    data = frame(rng, n, censored)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        data = data.assign(**{name: DAMAGE[how](data[name], rng) for name, how in damage.items()})
    before = data.copy()
    with warnings.catch_warnings():
        for category in OWN_WARNINGS:
            warnings.simplefilter("ignore", category)
        try:
            use(
                kind.from_formula(f"{response} ~ {' + '.join(terms)}", data, eval_env=-1),
                method,
                data,
                rng,
            )
        except OWN_ERRORS as error:
            assert str(error).endswith((".", "?")) or "Cannot" in str(error)
    pd.testing.assert_frame_equal(data, before)
