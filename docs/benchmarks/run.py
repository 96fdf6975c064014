"""Time cqreg beside R's quantreg, and measure how it scales.

    python docs/benchmarks/run.py [speed] [registries] [wide_models] [scale] [growth] ...

Each measurement runs in a fresh process with the default threads, after a small fit has loaded
the compiled code. Each table is also written into the manual.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "replication"))

from study import markdown, publish  # noqa: E402

# isort: split
import designs  # noqa: E402
import marker_designs  # noqa: E402
import registry  # noqa: E402
import wide  # noqa: E402

import cqreg  # noqa: E402
from cqreg.methods import RANDOM_CENSORING  # noqa: E402

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
QUIET = {"cov_type": "none", "progress": False}
LINEAR = "Surv(y, event) ~ x0 + x1 + x2 + x3 + x4"
CURVE = LINEAR + " + s(u)"

MAIN = "Surv(y, event) ~ treat + s(age)"
OUTCOMES = {
    "entry": "Surv(entry, y, event)",
    "interval": "Surv(lower, upper, type='interval')",
    "competing": "Surv(y, status, cause=1)",
}

#: case -> its label and rows.
SPEED = {
    "main": ("`treat + s(age)`, 500 replicates, against Portnoy with `bs()`", 400),
    "bravo": ("two slopes and a curve, 500 replicates, against the same", 400),
    "peng-huang": ("Peng-Huang path, R's grid", 10_000),
    "portnoy": ("Portnoy path, R's grid", 10_000),
    "portnoy-large": ("Portnoy path, R's grid", 50_000),
    "portnoy-replicates": ("Portnoy, 2 levels, 200 replicates", 1000),
    "powell": ("Powell, right limit 2.5", 10_000),
    "local": ("local linear curve, 50 points, against `lprq`", 10_000),
    "million": ("no censoring, 10 covariates, against `pfn`", 1_000_000),
}


def sample(n: int, p: int = 5, curve: bool = False, censored: bool = True) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    x = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    latent = 1 + 0.5 * x.sum(axis=1) + rng.normal(size=n)
    if curve:
        x["u"] = rng.random(n)
        latent += np.sin(2 * np.pi * x.u)
    return designs.censor(latent, rng.normal(2.5, 2, n) if censored else np.inf, **x)


def trial(n: int) -> pd.DataFrame:
    """Two arms and a wave in age; about a quarter is censored."""
    rng = np.random.default_rng(1)
    treat, age = rng.integers(2, size=n), rng.uniform(40, 80, n)
    latent = 5 + 0.5 * treat + 0.5 * np.sin((age - 40) * np.pi / 20) + 0.8 * rng.normal(size=n)
    return designs.censor(latent, rng.normal(6.3, 1.2, n), treat=treat, age=age)


def speed_data(case: str, n: int) -> pd.DataFrame:
    if case == "main":
        return trial(n)
    if case == "bravo":
        return designs.bravo(np.random.default_rng(1), n).iloc[:, :5]
    data = sample(
        n, {"local": 1, "million": 10}.get(case, 5), censored=case.startswith(("pe", "por"))
    )
    return data.assign(y=np.minimum(data.y, 2.5)) if case == "powell" else data


def speed_fit(case: str, data: pd.DataFrame, grid: list[float]) -> Callable[[], Any]:
    """Our side, from the frame (or arrays) to the numbers that R gives too."""
    if case == "million":
        y, x = data.y.to_numpy(), np.column_stack([np.ones(len(data)), data.iloc[:, 2:]])
        return lambda: cqreg.CensoredQuantReg(y, x).fit(**QUIET).params
    powell = LINEAR.replace("Surv(y, event)", "Censored(y, right=2.5)")
    curve = "y ~ 0 + s(x0, bandwidth=0.25, kernel='gaussian', points=50)"
    return {
        "portnoy-replicates": lambda: (
            cqreg.crq(LINEAR, data).fit([0.25, 0.5], "portnoy", grid=grid, n_boot=200).params[0.5]
        ),
        "powell": lambda: (
            cqreg.FixedCensoredQuantReg.from_formula(powell, data).fit(**QUIET).params
        ),
        "local": lambda: cqreg.crq(curve, data).fit(**QUIET).smooth().estimate,
        "main": lambda: cqreg.crq(MAIN, data).fit(progress=False).params.iloc[1:],
        "bravo": lambda: (
            cqreg.crq(designs.BRAVO_FORMULAS["5.2"], data).fit(progress=False).params.iloc[1:]
        ),
    }.get(
        case,
        lambda: (
            cqreg.crq(LINEAR, data).fit(0.5, case.removesuffix("-large"), grid=grid, **QUIET).params
        ),
    )


def agreement(case: str, data: pd.DataFrame, ours: np.ndarray, theirs: np.ndarray) -> str:
    if case in ("powell", "million"):
        x, limit = (
            np.column_stack([np.ones(len(data)), data.iloc[:, 2:]]),
            2.5 if case == "powell" else np.inf,
        )
        mine, other = (
            np.abs(data.y - np.minimum(x @ beta, limit)).sum() for beta in (ours, theirs)
        )
        verdict = "yes" if mine <= other * (1 + 1e-9) else "NO"
        return f"{verdict}: objective over R's, less 1, is {mine / other - 1:.0e}"
    gaps, allowed = np.abs(ours - theirs), 1.25 / np.sqrt(len(data))
    if case == "local":  # our windows widen where the normal tails leave under ten rows
        gaps, allowed = gaps[np.abs(np.linspace(data.x0.min(), data.x0.max(), 50)) < 3], 1e-6
    allowed = (
        0.15 if case in ("main", "bravo") else allowed
    )  # about one standard error, as for the paths
    return f"{'yes' if gaps.max() < allowed else 'NO'}: largest gap {gaps.max():.1g}"


def with_other_outcomes(data: pd.DataFrame) -> pd.DataFrame:
    rng, n = np.random.default_rng(2), len(data)
    return data.assign(
        entry=(data.y - rng.exponential(3, n)).where(rng.random(n) < 0.5, -np.inf),
        lower=data.y - data.event * rng.random(n),
        upper=(data.y + rng.random(n)).where(data.event == 1),
        status=data.event * (1 + (rng.random(n) < 0.2)),
    )


def scale_fit(name: str, data: pd.DataFrame) -> Callable[[], Any]:
    import lifelines

    if name.startswith("outcome"):
        data = with_other_outcomes(data)

    def fixed(method: str) -> Any:
        formula = LINEAR.replace("Surv(y, event)", "Censored(np.minimum(y, 1), right=1)")
        return cqreg.FixedCensoredQuantReg.from_formula(formula, data).fit(0.4, method, **QUIET)

    kind, _, value = name.partition("=")
    weibull = cqreg.censoring.Parametric(lifelines.WeibullAFTFitter())
    return {
        "method": lambda: cqreg.crq(CURVE, data).fit(0.5, value, **QUIET),
        "linear": lambda: cqreg.crq(LINEAR, data).fit(0.5, value, **QUIET),
        "censoring": lambda: cqreg.crq(CURVE, data).fit(censoring=value, **QUIET),
        "parametric": lambda: cqreg.crq(CURVE.replace("(y,", "(np.log(np.exp(y)),"), data).fit(
            censoring=weibull, **QUIET
        ),
        "bandwidth": lambda: cqreg.crq(CURVE, data).fit(bandwidth=value, **QUIET),
        "pilot": lambda: cqreg.crq(CURVE, data).fit(pilot=value, **QUIET),
        "20 replicates": lambda: cqreg.crq(LINEAR, data).fit(n_boot=20, progress=False),
        "fixed": lambda: fixed(value),
        "composite": lambda: cqreg.CompositeQuantReg.from_formula(
            "Surv(y, event) ~ s(u)", data
        ).fit(3, **QUIET),
        "distribution": lambda: (
            cqreg.ConditionalDistribution.from_formula("Surv(y, event) ~ u", data)
            .fit(value)
            .quantile(data, 0.5)
        ),
        "500 replicates": lambda: cqreg.crq(CURVE, data).fit(progress=False).smooth(),
        "outcome": lambda: cqreg.crq(OUTCOMES[value] + LINEAR.partition(")")[2], data).fit(
            0.3, **QUIET
        ),
    }[kind]


def lasso_fit(alpha: str, n: int, p: int) -> Callable[[], Any]:
    data = marker_designs.sparse(np.random.default_rng(1), n, p)
    return lambda: cqreg.crq("Surv(y, event) ~ .", data).fit_regularized(
        0.5, alpha, adaptive=True, progress=False
    )


def measure(task: str, name: str, n: int, repeats: int, extra: Any) -> dict:
    """In the child process: the best time, the peak memory before and after, and the answer."""

    def prepared(rows: int) -> Callable[[], Any]:
        if task == "speed":
            return speed_fit(name, speed_data(name, rows), extra)
        if task == "wide":
            return wide.fit(name, rows)
        if task == "registry":
            case = registry.CHANGES.get(name) or registry.LARGE[name][0]
            return registry.fit(case, *((n, extra) if rows == n else (3000, 6)))
        if task == "lasso":
            return lasso_fit(name, rows, extra if rows == n else 50)
        if task == "parallel":
            data = trial(rows) if name == MAIN else designs.bravo(np.random.default_rng(1), rows)
            model = cqreg.crq(name, data)
            way = {"short_cuts": rows < 1000}  # linear replicates leave little to share out
            count = 500 if rows == n else 2
            return lambda: model.fit(n_boot=count, cov_kwds=way, progress=False)
        return scale_fit(name, sample(rows, curve=True))

    def megabytes() -> float:
        if sys.platform == "darwin":
            return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        # On Linux, getrusage would report the parent's peak if that were higher.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10

    warnings.simplefilter("ignore")
    if task == "parallel":
        joblib.parallel_config(**extra)
    prepared(min(n - 1, 1000))()
    before, fit, times = megabytes(), prepared(n), []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = fit()
        times.append(time.perf_counter() - start)
        answer = list(answer) if task == "speed" else None
    return {
        "seconds": min(times),
        "peak": megabytes(),
        "added": megabytes() - before,
        "answer": answer,
    }


def in_child(*arguments: Any) -> dict:
    command = [sys.executable, __file__, "child", json.dumps(arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def in_r(case: str, data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """R's seconds, megabytes and answer; and the levels of its path."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_numpy(float).T.tofile(f"{folder}/data.bin")
        command = ["Rscript", HERE / "quantreg.R", case, folder, *map(str, data.shape)]
        subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
        levels = np.unique(np.fromfile(f"{folder}/levels.bin").round(10))
        return np.fromfile(f"{folder}/answer.bin"), levels


def speed() -> list[dict]:
    rows = []
    for case, (label, n) in SPEED.items():
        data = speed_data(case, n)
        (seconds, peak, *theirs), grid = in_r(case, data)
        ours = in_child("speed", case, n, 3, grid[(grid > 0) & (grid < 1)].tolist())
        rows.append(
            {
                "case": label,
                "rows": f"{n:,}",
                "R (s)": f"{seconds:.2f}",
                "cqreg (s)": f"{ours['seconds']:.3f}",
            }
            | {"ratio": f"**{seconds / ours['seconds']:.1f}**"}
            | {"peak MB: R, cqreg": f"{peak:.0f}, {ours['peak']:.0f}"}
            | {"agree": agreement(case, data, np.array(ours["answer"]), np.array(theirs))}
        )
        print(rows[-1], file=sys.stderr)
    return rows


def r_interior_point(data: pd.DataFrame) -> str:
    """The seconds of one uncensored fit by `rq.fit.fnb`, which say how fast the machine is."""
    return f"{in_r('interior-point', data)[0][0]:.1f}"


def registries() -> list[dict]:
    seconds = {
        f"{n:,} rows, {p} columns": {
            name: in_child("registry", name, n, 2, p)["seconds"] for name in registry.CHANGES
        }
        for n, p in [(5000, 30), (20_000, 80)]
    }
    return [
        {"change": name}
        | {
            size: f"{own[name]:.2f} ({own[name] / own['none']:.1f})"
            for size, own in seconds.items()
        }
        for name in registry.CHANGES
    ]


def _cost(found: dict) -> dict:
    return {"seconds": f"{found['seconds']:.1f}", "peak MB": f"{found['peak']:.0f}"}


def wide_models() -> list[dict]:
    return [
        {"fit": label, "rows, columns": f"{n:,}, {columns}"}
        | _cost(in_child("wide", case, n, 1 if case == "wages" else 2, None))
        for case, (label, n, columns) in wide.CASES.items()
    ]


def scale() -> list[dict]:
    rows = []
    for name, (case, n, p) in registry.LARGE.items():
        data = registry.sample(case, n, p)
        response = {"y": np.log(data.months), "event": data.status}
        frame = pd.DataFrame(response).join(data.iloc[:, :p])
        rows.append(
            {"fit": f"a registry, {name}", "rows, columns": f"{n:,}, {p}"}
            | _cost(in_child("registry", name, n, 1, p))
            | {"R's seconds": r_interior_point(frame)}
        )
    return [
        *rows,
        {"fit": "five terms and a curve, with bands", "rows, columns": "1,000,000, 6"}
        | _cost(in_child("scale", "500 replicates", 1_000_000, 1, None))
        | {"R's seconds": r_interior_point(sample(1_000_000, curve=True))},
    ]


def lasso_times() -> list[dict]:
    return [
        {"`alpha`": f"`{alpha}`", "columns": f"{p:,}"} | _cost(in_child("lasso", alpha, 400, 1, p))
        for alpha, p in [("auto", 1000), ("cv", 1000), ("auto", 5000)]
    ]


GROWTH = [
    *(f"method={m}" for m in RANDOM_CENSORING if m not in ("frumento", "peng-fine")),
    *(f"outcome={kind}" for kind in OUTCOMES),
    "500 replicates",
    *("linear=portnoy", "linear=peng-huang", "bandwidth=cv"),
    *("censoring=km", "censoring=beran", "parametric", "bandwidth=rule", "bandwidth=block-cv"),
    *("pilot=local", "20 replicates", "composite", "distribution=beran", "distribution=wls"),
    *(f"fixed={m}" for m in ["powell", "three-step", "smoothed", "sel"]),
]


def growth() -> list[dict]:
    rows = []
    for name in GROWTH:
        small, large = (
            in_child("scale", name, n, 1 + (n < 50_000), None) for n in (10_000, 100_000)
        )
        rows.append(
            {
                "case": f"`{name}`",
                "10,000 rows (s)": f"{small['seconds']:.2f}",
                "100,000 rows (s)": f"{large['seconds']:.2f}",
            }
            | {"time ratio": f"{large['seconds'] / small['seconds']:.1f}"}
            | {"peak MB": f"{small['peak']:.0f}, {large['peak']:.0f}"}
            | {"MB above start-up": f"{small['added']:.0f}, {large['added']:.0f}"}
        )
    return rows


def parallel() -> list[dict]:
    rows = []
    for label, formula, n in [
        ("`treat + s(age)`", MAIN, 400),
        ("two slopes and a curve", designs.BRAVO_FORMULAS["5.2"], 400),
        ("two slopes and a curve", designs.BRAVO_FORMULAS["5.2"], 4000),
        ("two slopes", "Surv(y, event) ~ x11 + x12", 4000),
    ]:
        one, threads, processes = (
            in_child(
                "parallel",
                formula,
                n,
                7 if n < 1000 else 2,
                {"backend": backend, "n_jobs": jobs},
            )["seconds"]
            for backend, jobs in [("threading", 1), ("threading", 2), ("loky", 2)]
        )
        rows.append(
            {
                "500 whole replicates of": label,
                "rows": f"{n:,}",
                "one core (s)": f"{one:.2f}",
                "gain, two threads": f"{one / threads:.2f}",
                "gain, two processes": f"{one / processes:.2f}",
            }
        )
    return rows


def importing() -> list[dict]:
    times: dict[str, list[float]] = {"cqreg": [], "statsmodels.api": []}
    for module in [*times] * 7:
        code = (
            f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
        )
        times[module].append(float(subprocess.check_output([sys.executable, "-c", code])))
    return [
        {"import": f"`{module}`", "median of 7 (s)": f"{np.median(own):.2f}"}
        for module, own in times.items()
    ]


def first_run() -> list[dict]:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for label in ("the first time, with compilation", "again"):
            start, env = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            script = HERE.parent / "examples" / "lung.py"
            subprocess.run([sys.executable, script], env=env, check=True, capture_output=True)
            rows.append(
                {"the README's example": label, "seconds": f"{time.perf_counter() - start:.1f}"}
            )
    return rows


if __name__ == "__main__":
    if sys.argv[1:2] == ["child"]:
        print(json.dumps(measure(*json.loads(sys.argv[2]))))
    else:
        tables = [speed, registries, wide_models, scale, lasso_times, growth, parallel]
        for make in (*tables, importing, first_run):
            if make.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                table = markdown(make())
                print(table, flush=True)
                publish(make.__name__, table)
