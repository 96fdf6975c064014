# Called by make_reference.py with a folder of problems, and a folder for the answers.
suppressMessages({library(quantreg); library(survival)})
folders <- commandArgs(TRUE)
input <- function(name) read.csv(file.path(folders[1], paste0(name, ".csv")))
output <- function(rows, name) {
  write.csv(do.call(rbind, rows), file.path(folders[2], paste0(name, ".csv")), row.names = FALSE)
}

grid <- input("grid")$level
wanted <- input("levels")
rows <- list()
for (name in unique(wanted$data)) {
  data <- input(name)
  x <- as.matrix(data[-(1:2)])
  levels <- wanted$level[wanted$data == name]
  for (method in c("Portnoy", "PengHuang")) {
    set.seed(1)
    fit <- crq(Surv(data$y, data$event) ~ x, method = method, grid = grid)
    capture.output(tables <- summary(fit, taus = levels, R = 200))
    for (k in seq_along(levels)) {
      rows[[length(rows) + 1]] <- data.frame(
        data = name, method = method, level = levels[k], term = c("Intercept", colnames(x)),
        estimate = coef(fit, taus = levels)[, k], se = tables[[k]]$coefficients[, "Std Error"])
    }
  }
}
output(rows, "paths")

problems <- input("powell")
output(lapply(seq_len(nrow(problems)), function(k) {
  data <- input(paste0("powell", problems$seed[k]))
  x <- as.matrix(data[-(1:2)])
  level <- problems$level[k]
  objective <- tryCatch({
    fit <- suppressWarnings(
      crq(Curv(data$y, data$limit, ctype = "right") ~ x, taus = level, method = "Powell"))
    r <- data$y - pmin(data$limit, cbind(1, x) %*% coef(fit))
    sum(r * (level - (r < 0)))
  }, error = function(e) NA)
  data.frame(seed = problems$seed[k], checksum = sum(data$y), objective = objective)
}), "powell")
cat("quantreg", as.character(packageVersion("quantreg")), "\n")
