# spatstat's hybrid Geyer process. Arguments: rmh SIDE STEPS, or ppm FOLDER GRID.
suppressMessages(library(spatstat))
args <- commandArgs(TRUE)
if (args[1] == "rmh") {
  side <- as.numeric(args[2]); steps <- as.numeric(args[3])
  model <- rmhmodel(cif = c("geyer", "geyer"), w = square(side), par = list(
    list(beta = 100, gamma = 0.8, r = 0.03, sat = 1), list(beta = 1, gamma = 1.05, r = 0.06, sat = 2)))
  run <- function(start, steps) rmh(model, start = start, verbose = FALSE,
    control = list(nrep = steps, p = 0, q = 0.5, expand = 1, periodic = FALSE))
  set.seed(1)
  invisible(run(list(n.start = 10), 10))
  last <- timed(function() run(list(n.start = round(100 * side^2)), steps), 1)
  counts <- if (side == 1) replicate(100, npoints(run(list(n.start = 100), 10000))) else npoints(last$result)
  answer(seconds = 1e6 * last$seconds / steps, counts = I(counts))
} else {
  fires <- unmark(read_fires(args[2]))
  set.seed(1)
  grid <- as.numeric(args[3])
  fit <- timed(function() {
    ppm(fires ~ 1, Hybrid(Geyer(0.5, 2), Geyer(2.5, 4)), method = "logi", correction = "none", nd = grid)
  })
  answer(seconds = fit$seconds, gamma = unname(exp(coef(fit$result)[-1])))
}
