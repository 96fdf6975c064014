# Called by make_cohorts.py with a folder of problems, and a folder for the answer.
suppressMessages({library(quantreg); library(survival); library(parallel)})
folders <- commandArgs(TRUE)
input <- function(name) read.csv(file.path(folders[1], paste0(name, ".csv")), check.names = FALSE)

# crq can crash or hang on real data, so each call runs in a child process.
guarded <- function(expression, seconds = 60) {
  job <- mcparallel(suppressWarnings(expression), silent = TRUE)
  found <- mccollect(job, wait = FALSE, timeout = seconds)
  if (is.null(found)) tools::pskill(job$pid, tools::SIGKILL)
  if (is.numeric(found[[1]])) found[[1]] else NULL
}

wanted <- input("levels")
rows <- list()
for (name in unique(wanted$data)) {
  data <- input(name)
  x <- as.matrix(data[-(1:2)])
  levels <- wanted$level[wanted$data == name]
  fit <- function(own, ...) guarded(coef(
    crq(Surv(data$y[own], data$event[own]) ~ x[own, ], method = "Portnoy", ...), taus = levels))
  estimate <- fit(seq_len(nrow(x)))
  if (is.null(estimate)) next
  # R's default grid has steps of 0.01 to 0.04 on these data.
  fine <- fit(seq_len(nrow(x)), grid = seq_len(199) / 200)
  if (is.null(fine)) fine <- estimate * NA
  set.seed(1)
  draws <- replicate(if (nrow(x) > 5000) 40 else 100, {
    found <- fit(sample(nrow(x), replace = TRUE))
    if (is.null(found)) estimate * NA else found
  })
  rows[[name]] <- data.frame(
    data = name, level = rep(levels, each = nrow(estimate)), term = c("Intercept", colnames(x)),
    estimate = signif(c(estimate), 7), se = signif(c(apply(draws, 1:2, sd, na.rm = TRUE)), 4),
    fine = signif(c(fine), 7))
  message(name)
}
write.csv(do.call(rbind, rows), file.path(folders[2], "cohorts.csv"), row.names = FALSE)
