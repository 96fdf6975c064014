# Quantiles of the Aalen-Johansen curves of mgus2 by sex, from R's survival package.
# Rscript tests/reference/incidence.R > tests/reference/incidence.csv
library(survival)
data <- transform(mgus2, months = ifelse(pstat == 1, ptime, futime))
data$status <- factor(ifelse(data$pstat == 1, 1, 2 * data$death), 0:2)
data$entry <- pmax(12 * data$age, 780)
data$exit <- 12 * data$age + data$months

quantiles <- function(clock, sex) {
  rows <- data[data$sex == sex, ]
  curve <- if (clock == "age") {
    survfit(Surv(entry, exit, status) ~ 1, rows[rows$exit > 780, ], id = id)
  } else {
    survfit(Surv(months, status) ~ 1, rows)
  }
  asked <- data.frame(cause = c(1, 1, 2, 2, 2), level = c(0.03, 0.08, 0.1, 0.3, 0.6))
  first <- function(cause, level) min(curve$time[curve$pstate[, cause + 1] >= level - 1e-12])
  cbind(clock, sex, asked, quantile = mapply(first, asked$cause, asked$level))
}

cases <- expand.grid(clock = c("diagnosis", "age"), sex = c("F", "M"), stringsAsFactors = FALSE)
write.csv(do.call(rbind, Map(quantiles, cases$clock, cases$sex)), row.names = FALSE, quote = FALSE)
