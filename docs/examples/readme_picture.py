"""Draw the README's picture."""

from pathlib import Path

import cqreg

pbc = cqreg.datasets.load("pbc")
res = cqreg.crq("Surv(np.log(time / 365.25), status == 2) ~ s(bili)", pbc).fit(q=0.5)
axes = res.plot(which="time")
axes.set(xlabel="serum bilirubin (mg/dl)", ylabel="median survival (years)")
axes.figure.savefig(Path(__file__).with_name("pbc.png"), dpi=100)
