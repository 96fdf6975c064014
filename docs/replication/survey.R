# Writes the api data and their medians by type of school, with two kinds of error, to a folder.
library(survey)
data(api)
set.seed(1)
folder <- commandArgs(TRUE)[1]
designs <- list(
  apistrat = svydesign(~1, strata = ~stype, weights = ~pw, data = apistrat),
  apiclus1 = svydesign(~dnum, weights = ~pw, data = apiclus1),
  apiclus2 = svydesign(~dnum, weights = ~pw, data = apiclus2)
)
rows <- list()
for (name in names(designs)) {
  write.csv(get(name), file.path(folder, paste0(name, ".csv")))
  resampled <- as.svrepdesign(designs[[name]], "subbootstrap", replicates = 2000)
  for (group in c("E", "H", "M")) {
    woodruff <- svyquantile(~api00, subset(designs[[name]], stype == group), 0.5)
    median_of_group <- function(weights, data) {
      kept <- data$stype == group & weights > 0
      scores <- data$api00[kept]
      shares <- cumsum(weights[kept][order(scores)]) / sum(weights[kept])
      sort(scores)[shares >= 0.5][1]
    }
    bootstrap <- withReplicates(resampled, median_of_group)
    rows[[length(rows) + 1]] <- data.frame(
      data = name, group = group, median = coef(woodruff),
      woodruff = SE(woodruff), bootstrap = SE(bootstrap)
    )
  }
}
write.csv(do.call(rbind, rows), file.path(folder, "errors.csv"), row.names = FALSE)
