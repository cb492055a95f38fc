# spatstat's hybrid Geyer process. Prints JSON.
# Usage: Rscript geyer.R rmh SIDE STEPS, or Rscript geyer.R ppm RECORD_DIR MARKER_FILE.
suppressMessages({library(spatstat); library(jsonlite)})
args <- commandArgs(TRUE)
if (args[1] == "rmh") {
  side <- as.numeric(args[2]); steps <- as.numeric(args[3])
  model <- rmhmodel(cif = c("geyer", "geyer"), w = square(side), par = list(
    list(beta = 100, gamma = 0.8, r = 0.03, sat = 1), list(beta = 1, gamma = 1.05, r = 0.06, sat = 2)))
  run <- function(start, steps) rmh(model, start = start, verbose = FALSE,
    control = list(nrep = steps, p = 0, q = 0.5, expand = 1, periodic = FALSE))
  set.seed(1)
  invisible(run(list(n.start = 10), 10))
  seconds <- system.time(last <- run(list(n.start = round(100 * side^2)), steps))[["elapsed"]]
  counts <- if (side == 1) replicate(100, npoints(run(list(n.start = 100), 10000))) else npoints(last)
  result <- list(seconds = seconds, counts = I(counts))
} else {
  suppressMessages(library(sf))
  outline <- st_geometry(st_read(file.path(args[2], "boundary.geojson"), quiet = TRUE))
  table <- read.csv(file.path(args[2], "fires.csv"))
  fires <- ppp(table$x / 1000, table$y / 1000, window = as.owin(outline / 1000))
  invisible(file.create(args[3]))
  seconds <- system.time(
    fit <- ppm(fires ~ 1, Hybrid(Geyer(0.5, 2), Geyer(2.5, 4)), method = "logi", correction = "none")
  )[["elapsed"]]
  result <- list(seconds = seconds, gamma = unname(exp(coef(fit)[-1])))
}
cat(toJSON(result, auto_unbox = TRUE, digits = I(9)), "\n")
