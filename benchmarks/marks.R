# mgcv's Gaussian location-scale fit to the logarithms of marks. Prints JSON.
# Usage: Rscript marks.R MARKS_CSV additive|tensor OPTIMIZER
suppressMessages({library(mgcv); library(jsonlite)})
args <- commandArgs(TRUE)
data <- read.csv(args[1])
terms <- switch(args[2],
  additive = "s(x, y, k = 30) + s(t, k = 10)",
  tensor = "te(x, y, t, d = c(2, 1), k = c(20, 5), bs = 'tp')")
formulas <- list(as.formula(paste("log(mark) ~", terms)), as.formula(paste("~", terms)))
optimizer <- if (args[3] == "efs") "efs" else c("outer", args[3])
spent <- system.time(fit <- gam(formulas, family = gaulss(b = 0), data = data, optimizer = optimizer))
link <- fit$linear.predictors
cat(toJSON(list(
  seconds = spent[["elapsed"]], cpu = spent[["user.self"]] + spent[["sys.self"]], edf = sum(fit$edf),
  coefficients = length(coef(fit)), location = link[, 1], scale = link[, 2]
), auto_unbox = TRUE, digits = 6), "\n")
