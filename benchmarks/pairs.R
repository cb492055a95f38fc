# spatstat's second-order summaries of the Castilla-La Mancha fires. Usage: Rscript pairs.R RECORD_DIR. Prints JSON.
suppressMessages({library(spatstat); library(sf); library(jsonlite)})
folder <- commandArgs(TRUE)[1]
outline <- st_geometry(st_read(file.path(folder, "boundary.geojson"), quiet = TRUE))
table <- read.csv(file.path(folder, "fires.csv"))
fires <- ppp(table$x / 1000, table$y / 1000, window = as.owin(outline / 1000))
typed <- fires %mark% factor(table$cause)
lambda <- npoints(fires) / area(fires) * exp((fires$x - mean(fires$x)) / 200)
r <- (0:100) / 4

# The best of up to three runs, of which a slow case gets one.
timed <- function(run, column) {
  seconds <- c()
  while (length(seconds) < 3 && sum(seconds) < 2) seconds <- c(seconds, system.time(found <- run())[["elapsed"]])
  list(seconds = min(seconds), estimate = found[[column]])
}
plain <- function(correction) function() Kest(fires, r = r, correction = correction)
weighted <- function(correction) function() Kinhom(fires, lambda, r = r, correction = correction, renormalise = FALSE, nlarge = Inf)
crossed <- function(correction) function() Kcross(typed, "lightning", "accident", r = r, correction = correction)

cat(toJSON(list(
  "K, isotropic" = timed(plain("isotropic"), "iso"),
  "K, translation" = timed(plain("translate"), "trans"),
  "K, border" = timed(plain("border"), "border"),
  "K, none" = timed(plain("none"), "un"),
  "Weighted K, translation" = timed(weighted("translate"), "trans"),
  "Weighted K, border" = timed(weighted("border"), "border"),
  "K between types, isotropic" = timed(crossed("isotropic"), "iso"),
  "K between types, none" = timed(crossed("none"), "un"),
  "L, border" = timed(function() Lest(fires, r = r, correction = "border"), "border"),
  "Pair correlation, translation" = timed(function() pcf(fires, r = r, bw = 1 / sqrt(5), correction = "translate"), "trans")
), auto_unbox = TRUE, digits = I(9), na = "null"), "\n")
