# spatstat's side of kernels.py. Usage: Rscript kernels.R FOLDER, which holds events.csv and boundary.csv in km.
# Writes each answer to FOLDER/NAME.csv and prints the seconds taken as JSON.
suppressMessages({library(spatstat.geom); library(spatstat.explore)})
folder <- commandArgs(TRUE)[1]
events <- read.csv(file.path(folder, "events.csv"))
window <- owin(poly = as.list(read.csv(file.path(folder, "boundary.csv"))))
fires <- ppp(events$x, events$y, window = window, check = FALSE)
cell <- 0.93
centres <- function(range) cell * seq(floor(range[1] / cell) + 0.5, ceiling(range[2] / cell) - 0.5)
r <- 0.00997 * 0:500
seconds <- c()

timed <- function(name, work, answer, runs = 3) {
  times <- numeric(runs)
  for (run in seq_len(runs)) times[run] <- system.time(result <- work())[["elapsed"]]
  seconds[name] <<- min(times)
  write.csv(answer(result), file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}
curve <- function(f) data.frame(km = f$km)
search <- function(b) data.frame(h = attr(b, "h"), score = attr(b, "cv"), best = as.numeric(b))

timed("grid", function() {
  density(fires, 10, diggle = TRUE, xy = list(x = centres(window$xrange), y = centres(window$yrange)))
}, as.data.frame)
timed("loo", function() density(fires, 10, diggle = TRUE, at = "points"), function(v) data.frame(value = c(v)))
timed("likelihood", function() bw.ppl(fires, diggle = TRUE), search, runs = 1)
timed("cvl", function() bw.CvL(fires), search, runs = 1)
timed("G", function() Gest(fires, r = r, correction = "km"), curve)
timed("F", function() Fest(fires, r = r, eps = cell, correction = "km"), curve)
timed("J", function() Jest(fires, r = r, eps = cell, correction = "km"), curve)
timed("quadrat", function() {
  breaks <- function(range) 20 * seq(floor(range[1] / 20), ceiling(range[2] / 20))
  tiles <- tess(xgrid = breaks(window$xrange), ygrid = breaks(window$yrange))
  quadrat.test(fires, tess = intersect.tess(tiles, window), method = "MonteCarlo", nsim = 999)
}, function(test) data.frame(value = test$statistic), runs = 1)
cat("{", paste0('"', names(seconds), '": ', seconds, collapse = ", "), "}\n")
