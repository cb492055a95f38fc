# spatstat's intensities, bandwidths, distances to the nearest event and quadrat test. Arguments: FOLDER TASK.
suppressMessages({library(spatstat.geom); library(spatstat.explore)})
args <- commandArgs(TRUE)
fires <- unmark(read_fires(args[1]))
window <- Window(fires)
cell <- 0.93
centres <- function(range) cell * seq(floor(range[1] / cell) + 0.5, ceiling(range[2] / cell) - 0.5)
breaks <- function(range) 20 * seq(floor(range[1] / 20), ceiling(range[2] / 20))
r <- 0.00997 * 0:500

run <- timed(switch(args[2],
  grid = function() density(fires, 10, diggle = TRUE, xy = list(x = centres(window$xrange), y = centres(window$yrange))),
  loo = function() density(fires, 10, diggle = TRUE, at = "points"),
  likelihood = function() bw.ppl(fires, diggle = TRUE),
  cvl = function() bw.CvL(fires),
  G = function() Gest(fires, r = r, correction = "km"),
  F = function() Fest(fires, r = r, eps = cell, correction = "km"),
  J = function() Jest(fires, r = r, eps = cell, correction = "km"),
  quadrat = function() {
    tiles <- tess(xgrid = breaks(window$xrange), ygrid = breaks(window$yrange))
    quadrat.test(fires, tess = intersect.tess(tiles, window), method = "MonteCarlo", nsim = 999)
  }
))
found <- run$result
answer(seconds = run$seconds, found = switch(args[2],
  grid = as.list(as.data.frame(found)),
  loo = list(value = c(found)),
  likelihood = , cvl = list(h = attr(found, "h"), best = as.numeric(found)),
  quadrat = list(value = unname(found$statistic)),
  list(km = found$km)
))
