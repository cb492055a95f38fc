# Writes gaulss.json: seeded log-normal marks, and mgcv's location and log scale for them.
# Run from this folder: Rscript gaulss.R
library(mgcv)
set.seed(1)
n <- 1500
data <- data.frame(x = runif(n, 0, 200), y = runif(n, 0, 120), t = runif(n, 0, 30), hour = runif(n, 0, 24))
data <- round(data, 2)
truths <- with(data, list(
  additive = list(sin(x / 40) * cos(y / 40) + 0.5 * sin(t / 4), -0.7 + 0.6 * sin(x / 60 + y / 50)),
  tensor = list(sin(x / 50 + t / 12) * cos(y / 50), -0.7 + 0.6 * sin(y / 45 + t / 15)),
  cyclic = list(exp(cos(pi * hour / 12)) + x / 200, -0.5 + 0.5 * sin(pi * hour / 12)),
  linear = list(x / 200 - t / 30, -1 + y / 120)
))
formulas <- list(
  additive = list(log(mark) ~ s(x, y, k = 30) + s(t, k = 10), ~ s(x, y, k = 30)),
  tensor = list(log(mark) ~ te(x, y, t, d = c(2, 1), k = c(15, 5), bs = "tp"),
                ~ te(x, y, t, d = c(2, 1), k = c(15, 5), bs = "tp")),
  cyclic = list(log(mark) ~ x + s(hour, bs = "cc", k = 10), ~ s(hour, bs = "cc", k = 10)),
  linear = list(log(mark) ~ x + t, ~y)
)
array <- function(values) paste0("[", paste(values, collapse = ","), "]")
object <- function(parts) paste0("{", paste0('"', names(parts), '": ', parts, collapse = ",\n"), "}")
shown <- 1:300
cases <- Map(function(truth, formula) {
  data$mark <- signif(rlnorm(n, truth[[1]], exp(truth[[2]])), 4)
  fit <- gam(formula, family = gaulss(b = 0), data = data, knots = list(hour = c(0, 24)), method = "REML")
  link <- predict(fit, se.fit = TRUE)
  object(list(
    mark = array(data$mark), edf = sum(fit$edf), log_likelihood = logLik(fit) - sum(log(data$mark)),
    location = array(round(link$fit[shown, 1], 5)), scale = array(round(link$fit[shown, 2], 5)),
    location_se = array(signif(link$se.fit[shown, 1], 3)), scale_se = array(signif(link$se.fit[shown, 2], 3))
  ))
}, truths, formulas)
writeLines(object(c(mgcv = paste0('"', packageVersion("mgcv"), '"'), lapply(data, array), cases)), "gaulss.json")
