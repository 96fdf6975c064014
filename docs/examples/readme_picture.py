"""Draw the README's picture."""

from pathlib import Path

import cqreg

lung = cqreg.datasets.load("lung")
res = cqreg.crq("Surv(np.log(time), event) ~ sex + s(age)", lung).fit(q=0.5)
res.plot().figure.savefig(Path(__file__).with_name("lung.png"), dpi=90)
