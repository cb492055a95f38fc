# mgcv's Gaussian location-scale fit to the logarithms of marks. Arguments: FOLDER additive|tensor OPTIMIZER.
suppressMessages(library(mgcv))
args <- commandArgs(TRUE)
data <- read.csv(file.path(args[1], "marks.csv"))
terms <- switch(args[2],
  additive = "s(x, y, k = 30) + s(t, k = 10)",
  tensor = "te(x, y, t, d = c(2, 1), k = c(20, 5), bs = 'tp')")
formulas <- list(as.formula(paste("log(mark) ~", terms)), as.formula(paste("~", terms)))
optimizer <- if (args[3] == "efs") "efs" else c("outer", args[3])
run <- timed(function() gam(formulas, family = gaulss(b = 0), data = data, optimizer = optimizer))
link <- run$result$linear.predictors
answer(seconds = run$seconds, coefficients = length(coef(run$result)), location = link[, 1], scale = link[, 2])
