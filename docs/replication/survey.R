# For the api and nhanes data: each design's file, and its estimates and errors by subgroup.
suppressMessages({library(survey); library(survival)})
data(api)
data(nhanes)
set.seed(1)
folder <- commandArgs(TRUE)[1]
# nhanes has no time or number, so it gets one that depends on its rows' units and ages.
unit <- as.integer(factor(paste(nhanes$SDMVSTRA, nhanes$SDMVPSU)))
nhanes$y <- exp(6.4 + 0.1 * rnorm(max(unit))[unit] - 0.05 * as.integer(nhanes$agecat) +
  0.3 * rnorm(nrow(nhanes)))
outcome <- function(data, group) {
  if (!"y" %in% names(data)) data$y <- data$api00
  stop <- runif(nrow(data), 500, 1400)
  transform(data, group = data[[group]], time = pmin(y, stop), event = 1 * (y <= stop))
}
designs <- list(
  apistrat = svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = outcome(apistrat, "awards")),
  apiclus1 = svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = outcome(apiclus1, "stype")),
  apiclus2 = svydesign(~dnum, weights = ~pw, data = outcome(apiclus2, "stype")),
  nhanes = svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE,
    data = outcome(nhanes, "race"))
)
rows <- list()
for (name in names(designs)) {
  design <- designs[[name]]
  write.csv(cbind(design$variables, weight = weights(design)), file.path(folder, paste0(name, ".csv")))
  resampled <- as.svrepdesign(design, "mrbbootstrap", replicates = 1000)
  for (value in as.character(sort(unique(design$variables$group)))) {
    domain <- subset(design, group == value)
    woodruff <- svyquantile(~y, domain, 0.5)
    estimates <- function(weights, data) {
      kept <- data$group == value & weights > 0
      if (!any(kept)) return(c(NA, NA))
      y <- data$y[kept]
      shares <- cumsum(weights[kept][order(y)]) / sum(weights[kept])
      curve <- survfit(Surv(time, event) ~ 1, data[kept, ], weights[kept], se.fit = FALSE)
      c(sort(y)[shares >= 0.5][1], summary(curve, 620, extend = TRUE)$surv)
    }
    bootstrap <- withReplicates(resampled, estimates)
    rows[[length(rows) + 1]] <- data.frame(
      data = name, group = value, df = degf(domain), median = coef(woodruff),
      woodruff = SE(woodruff), bootstrap = SE(bootstrap)[1],
      survival = coef(bootstrap)[2], survival_error = SE(bootstrap)[2]
    )
  }
}
write.csv(do.call(rbind, rows), file.path(folder, "errors.csv"), row.names = FALSE)
