# spatstat's minimum-contrast Thomas fit to the Castilla-La Mancha fires. Usage: Rscript shot_noise.R RECORD_DIR. Prints JSON.
suppressMessages({library(spatstat); library(sf); library(jsonlite)})
folder <- commandArgs(TRUE)[1]
outline <- st_geometry(st_read(file.path(folder, "boundary.geojson"), quiet = TRUE))
table <- read.csv(file.path(folder, "fires.csv"))
fires <- ppp(table$x / 1000, table$y / 1000, window = as.owin(outline / 1000))
r <- 25 * (0:128) / 128
seconds <- system.time(
  fit <- kppm(fires ~ 1, "Thomas", rmin = r[2], rmax = 25, q = 1 / 4, statargs = list(r = r, correction = "isotropic"))
)[["elapsed"]]
cat(toJSON(list(seconds = seconds, sigma_km = fit$clustpar[["scale"]], margin_delta = 1 / fit$clustpar[["kappa"]]),
  auto_unbox = TRUE, digits = I(9)), "\n")
