# Writes areal.json: seeded counts on a small weighted graph, and the posterior of J2 from JAGS.
# Run from this folder: Rscript areal.R
# The graph is a 4 by 3 grid, a pair and an island. The field is built from the eigenvectors of D - W, and
# the zero state is sampled, so the formulation shares nothing with the package's.
library(rjags)
set.seed(1)
n <- 15
weights <- matrix(0, n, n)
weights[1:12, 1:12] <- as.matrix(dist(expand.grid(1:4, 1:3))) == 1
weights[13, 14] <- weights[14, 13] <- 0.5
precision <- diag(rowSums(weights)) - weights
precision[15, 15] <- 1
spectrum <- eigen(precision, symmetric = TRUE)
proper <- spectrum$values > 1e-9
root <- spectrum$vectors[, proper] %*% diag(spectrum$values[proper]^-0.5)

g <- round(rnorm(n), 2)
x <- round(rnorm(n), 2)
expected <- matrix(round(runif(2 * n, 1, 5), 2), n)
truth <- drop(root %*% rnorm(ncol(root)))
mean <- expected * exp(0.4 * x + 0.7 * truth + rnorm(2 * n, 0, 0.4))
y <- matrix(rpois(2 * n, mean) * (0.6 + 0.5 * g + truth + rnorm(2 * n) > 0), n)
y[6, ] <- y[13, 2] <- NA

code <- "model {
  for (k in 1:rank) { z[k] ~ dnorm(0, 1) }
  field <- root %*% z
  for (j in 1:2) {
    threshold[j] ~ dnorm(0, 1)
    intercept[j] ~ dnorm(0, 1)
    presence_coef[j] ~ dnorm(0, 1)
    count_coef[j] ~ dnorm(0, 1)
    loading[j] ~ dlnorm(0, 1)
    loading[2 + j] ~ dlnorm(0, 1)
    tau[j] ~ dgamma(1, 1)
    sd[j] <- 1 / sqrt(tau[j])
    for (i in 1:n) {
      unstructured[i, j] ~ dnorm(0, tau[j])
      passed[i, j] ~ dbern(phi(presence_coef[j] * g[i] + loading[j] * field[i] - threshold[j]))
      log(risk[i, j]) <- intercept[j] + count_coef[j] * x[i] + loading[2 + j] * field[i] + unstructured[i, j]
      y[i, j] ~ dpois(passed[i, j] * expected[i, j] * risk[i, j])
    }
  }
}"
data <- list(
  n = n, rank = ncol(root), root = root, g = g, x = x, expected = expected, y = y, passed = ifelse(y > 0, 1, NA)
)
inits <- lapply(1:4, function(seed) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = seed))
model <- jags.model(textConnection(code), data, inits, n.chains = 4, n.adapt = 2000, quiet = TRUE)
names <- c("threshold", "intercept", "presence_coef", "count_coef", "loading", "sd", "field", "unstructured")
draws <- jags.samples(model, names, 40000, thin = 5, progress.bar = "none")

# For each quantity, by column: its quartiles, and the standard errors of the shares of draws below them.
summarize <- function(values) {
  size <- dim(values)
  values <- array(values, c(prod(head(size, -2)), tail(size, 2)))
  quartiles <- apply(values, 1, quantile, c(0.25, 0.5, 0.75), names = FALSE)
  errors <- sapply(seq_len(ncol(quartiles)), function(k) {
    sapply(quartiles[, k], function(cut) sd(colMeans(matrix(values[k, , ] < cut, ncol = 80))) / sqrt(80))
  })
  list(quartiles = round(quartiles, 4), errors = round(errors, 4))
}
jsonlite::write_json(
  list(
    jags = as.character(jags.version()), weights = weights, presence = g, count = x, expected = expected,
    counts = y, posterior = lapply(draws, summarize)
  ),
  "areal.json", na = "null", auto_unbox = TRUE
)
