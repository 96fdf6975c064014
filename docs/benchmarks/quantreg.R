# R's side of run.py: Rscript quantreg.R CASE FOLDER ROWS COLUMNS
suppressMessages({library(quantreg); library(survival); library(splines)})
given <- commandArgs(TRUE)
path <- function(name) file.path(given[2], name)
rows <- as.integer(given[3])
data <- matrix(readBin(path("data.bin"), "double", rows * as.integer(given[4])), rows)
y <- data[, 1]
event <- data[, 2]
x <- data[, -(1:2)]
rm(data)
set.seed(1)

with_errors <- function(fit, replicates) {
  capture.output(tables <- summary(fit, taus = c(0.25, 0.5), R = replicates))
  tables[[2]]$coefficients[, "Value"]
}
path_of <- function(method) {
  fit <- crq(Surv(y, event) ~ x, method = method)
  levels <<- fit$sol[1, ]
  coef(fit, taus = 0.5)
}
levels <- numeric(0)
if (given[1] %in% c("million", "interior-point")) x <- cbind(1, x)
seconds <- system.time(answer <- switch(given[1],
  "peng-huang" = path_of("PengHuang"),
  "portnoy" = ,
  "portnoy-large" = path_of("Portnoy"),
  "portnoy-replicates" = {
    fit <- crq(Surv(y, event) ~ x, method = "Portnoy")
    levels <- fit$sol[1, ]
    with_errors(fit, 200)
  },
  "powell" = coef(crq(Curv(y, rep(2.5, rows), ctype = "right") ~ x, taus = 0.5, method = "Powell")),
  "local" = lprq(x, y, h = 0.25, tau = 0.5, m = 50)$fv,
  "million" = rq.fit(x, y, tau = 0.5, method = "pfn")$coefficients,
  "interior-point" = rq.fit.fnb(x, y, tau = 0.5)$coefficients,
  "main" = with_errors(
    crq(Surv(y, event) ~ x[, 1] + bs(x[, 2], df = 5), method = "Portnoy"), 500)[2],
  "bravo" = with_errors(
    crq(Surv(y, event) ~ x[, 1] + x[, 2] + bs(x[, 3], df = 5), method = "Portnoy"), 500)[2:3]
))[["elapsed"]]

status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: 0"
megabytes <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024
writeBin(c(seconds, megabytes, as.numeric(answer)), path("answer.bin"))
invisible(writeBin(as.numeric(levels), path("levels.bin")))
