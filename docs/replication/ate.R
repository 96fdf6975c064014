# riskRegression's doubly robust risks: Rscript ate.R DATA.csv TIME...
# The file has the columns time, status and arm, and then the covariates.
suppressMessages({library(riskRegression); library(survival)})
given <- commandArgs(TRUE)
data <- read.csv(given[1])
data$arm <- factor(data$arm)
others <- paste(names(data)[-(1:3)], collapse = " + ")
model <- function(left, more = "arm +") as.formula(paste(left, "~", more, others))
seconds <- system.time({
  outcome <- if (max(data$status) > 1) {
    CSC(model("prodlim::Hist(time, status)"), data)
  } else {
    coxph(model("Surv(time, status)"), data, x = TRUE)
  }
  fit <- ate(outcome, glm(model("arm", ""), binomial, data),
    coxph(model("Surv(time, status == 0)"), data, x = TRUE),
    data = data, times = as.numeric(given[-1]), cause = 1, estimator = "AIPTW", verbose = FALSE)
})[["elapsed"]]
risks <- as.data.frame(fit$meanRisk)
write.csv(cbind(risks[c("treatment", "time", "estimate", "se")], seconds), row.names = FALSE)
