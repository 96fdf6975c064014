# Kaplan-Meier and Aalen-Johansen curves of mgus2 by sex, with their restricted means.
# Rscript tests/reference/standardised.R > tests/reference/standardised.csv
library(survival)
data <- transform(mgus2, months = ifelse(pstat == 1, ptime, futime))
data$status <- factor(ifelse(data$pstat == 1, 1, 2 * data$death), 0:2)
times <- c(1, 24, 60.5, 200)
rows <- NULL
for (sex in c("F", "M")) {
  some <- data[data$sex == sex, ]
  deaths <- survfit(Surv(futime, death) ~ 1, some)
  causes <- survfit(Surv(months, status) ~ 1, some)
  at <- summary(deaths, times)
  means <- summary(deaths, rmean = 200)$table
  of_causes <- summary(causes, times)
  rows <- rbind(
    rows,
    data.frame(sex, what = "survival", at = times, value = at$surv, se = at$std.err),
    data.frame(sex, what = "quantile", at = 0.4, value = quantile(deaths, 0.4)$quantile, se = NA),
    data.frame(sex, what = "mean", at = 200, value = means["rmean"], se = means["se(rmean)"]),
    data.frame(sex, what = "incidence", at = times, value = of_causes$pstate[, 3],
               se = of_causes$std.err[, 3]),
    data.frame(sex, what = "time lost", at = 200,
               value = summary(causes, rmean = 200)$table[3, "rmean"], se = NA)
  )
}
write.csv(rows, row.names = FALSE, quote = FALSE)
