# spatstat's minimum-contrast Thomas fit. Argument: FOLDER.
suppressMessages(library(spatstat))
fires <- unmark(read_fires(commandArgs(TRUE)[1]))
r <- 25 * (0:128) / 128
run <- timed(function() {
  kppm(fires ~ 1, "Thomas", rmin = r[2], rmax = 25, q = 1 / 4, statargs = list(r = r, correction = "isotropic"))
})
answer(seconds = run$seconds, sigma_km = run$result$clustpar[["scale"]], margin_delta = 1 / run$result$clustpar[["kappa"]])
