"""Median survival with lung cancer, by sex and as a smooth function of age."""

import cqreg

lung = cqreg.datasets.load("lung")
res = cqreg.crq("Surv(np.log(time), event) ~ sex + s(age)", lung).fit(q=0.5)
print(res.summary())
