# What the peers in R share: a clock, and the way to answer. It is loaded before each script.

# Say that the input has been read, which starts the clock of the limit.
begin <- function() { cat("-- begin --\n"); flush(stdout()) }

# The result and the least time of up to five runs, as on our side. None starts after two seconds of them.
timed <- function(work, runs = 5) {
  begin()
  times <- c()
  while (length(times) < runs && sum(times) < 2) {
    invisible(gc())
    started <- Sys.time()
    result <- work()
    times <- c(times, as.numeric(Sys.time() - started, units = "secs"))
  }
  list(result = result, seconds = min(times))
}

# Memory is read before the arguments are evaluated, so that arranging the answer does not count.
answer <- function(...) {
  peak <- as.numeric(gsub("\\D", "", grep("^VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
  cat(jsonlite::toJSON(list(..., peak_mb = peak), auto_unbox = TRUE, digits = I(9), na = "null"), "\n")
}

# The pattern that fires.py wrote, in kilometres.
read_fires <- function(folder) {
  events <- read.csv(file.path(folder, "events.csv"))
  window <- spatstat.geom::owin(poly = as.list(read.csv(file.path(folder, "boundary.csv"))))
  spatstat.geom::ppp(events$x, events$y, window = window, marks = factor(events$cause), check = FALSE)
}
