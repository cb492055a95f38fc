# J2 in JAGS. Arguments: FOLDER SECONDS. The folder holds areas.csv and pairs.csv.
#
# Written for speed: the zero state is summed out, the unstructured effects are not centred (the counts are
# small), and the CAR density is a product over pairs, so an update touches only an area's neighbours.
# Subtracting the field's mean would make every update touch every count. Instead the intercepts and thresholds
# absorb it and their priors are shifted to match, which is the same posterior.
suppressMessages(library(rjags))
arguments <- commandArgs(TRUE)
areas <- read.csv(file.path(arguments[1], "areas.csv"))
pairs <- read.csv(file.path(arguments[1], "pairs.csv"))
y <- as.matrix(areas[c("obs_B", "obs_C")])
zero <- which(y == 0, arr.ind = TRUE)
some <- which(y > 0, arr.ind = TRUE)
joined <- sum(areas$joined)  # these come first, and form one component; the rest are islands

code <- "model {
  for (i in 1:joined) { v[i] ~ dnorm(0, 1e-6) }
  for (k in 1:length(first)) { tie[k] ~ dnorm(v[first[k]] - v[second[k]], 1) }
  level <- mean(v[1:joined])
  anchor ~ dnorm(level, 1)
  for (i in (joined + 1):n) { v[i] ~ dnorm(level, 1) }
  for (j in 1:2) {
    xi[j] ~ dlnorm(0, 1)
    nu[j] ~ dlnorm(0, 1)
    precision[j] ~ dgamma(1, 1)
    sd[j] <- 1 / sqrt(precision[j])
    a[j] ~ dnorm(xi[j] * level, 1)
    b[j] ~ dnorm(-nu[j] * level, 1)
    threshold[j] <- a[j] - xi[j] * level
    intercept[j] <- b[j] + nu[j] * level
    for (i in 1:n) {
      e[i, j] ~ dnorm(0, 1)
      p[i, j] <- phi(xi[j] * v[i] - a[j])
      mu[i, j] <- expected[i, j] * exp(b[j] + nu[j] * v[i] + sd[j] * e[i, j])
    }
  }
  for (k in 1:length(none)) {
    none[k] ~ dbern(p[zero[k, 1], zero[k, 2]] * (1 - exp(-mu[zero[k, 1], zero[k, 2]])))
  }
  for (k in 1:length(count)) {
    passed[k] ~ dbern(p[some[k, 1], some[k, 2]])
    count[k] ~ dpois(mu[some[k, 1], some[k, 2]])
  }
}"
data <- list(
  n = nrow(y), joined = joined, first = pairs$first, second = pairs$second, tie = numeric(nrow(pairs)),
  anchor = 0, expected = as.matrix(areas[c("exp_B", "exp_C")]), zero = zero, some = some,
  none = numeric(nrow(zero)), passed = rep(1, nrow(some)), count = y[some]
)
seconds <- function() sum(proc.time()[1:2])
start <- seconds()
inits <- list(v = numeric(nrow(y)), .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
model <- jags.model(textConnection(code), data, inits, n.adapt = 500, quiet = TRUE)
update(model, 500, progress.bar = "none")
warm <- seconds()
draws <- NULL
while (seconds() - start < as.numeric(arguments[2])) {
  names <- c("threshold", "intercept", "xi", "nu", "sd")
  draws <- rbind(draws, as.matrix(coda.samples(model, names, 250, progress.bar = "none")))
}
answer(seconds = seconds() - warm, chains = as.list(as.data.frame(draws)))
