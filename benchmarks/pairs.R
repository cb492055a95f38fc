# spatstat's second-order summaries. Arguments: FOLDER SUMMARY CORRECTION.
suppressMessages({library(spatstat.geom); library(spatstat.explore)})
args <- commandArgs(TRUE)
typed <- read_fires(args[1])
fires <- unmark(typed)
correction <- sub("translation", "translate", args[3])
lambda <- npoints(fires) / area(fires) * exp((fires$x - mean(fires$x)) / 200)
r <- (0:100) / 4
run <- timed(switch(args[2],
  plain = function() Kest(fires, r = r, correction = correction),
  weighted = function() Kinhom(fires, lambda, r = r, correction = correction, renormalise = FALSE, nlarge = Inf),
  crossed = function() Kcross(typed, "lightning", "accident", r = r, correction = correction),
  root = function() Lest(fires, r = r, correction = correction),
  density = function() pcf(fires, r = r, bw = 1 / sqrt(5), correction = correction)
))
column <- c(isotropic = "iso", translate = "trans", border = "border", none = "un")[[correction]]
answer(seconds = run$seconds, estimate = run$result[[column]])
