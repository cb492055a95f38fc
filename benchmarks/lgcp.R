# Runs the TMB fit in FOLDER/peers/lgcp.R, which prints its own answer. Arguments: FOLDER BUILD_FOLDER.
system.time <- function(work) { begin(); base::system.time(work) }
printed <- capture.output(source(file.path(commandArgs(TRUE)[1], "peers", "lgcp.R")))
found <- jsonlite::fromJSON(tail(printed, 1))
answer(seconds = found$wall_seconds, range_km = found$range_km, sd = found$sd, rho = found$rho)
