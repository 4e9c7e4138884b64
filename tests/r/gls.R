# Writes nlme's REML fits of simulated series, for tests/models/fields/test_references.py.
# Run from the project's root: Rscript tests/r/gls.R
library(nlme)
set.seed(41)

n <- 48
time <- round(cumsum(0.2 + rexp(n)), 2)
# The groups take turns in no order, and differ in size.
site <- sample(c("d", "b", "f", "a", "e", "c"), n, replace = TRUE)
shared <- data.frame(
  time, site, x = round(rnorm(n), 2), w = round(runif(n, 0.5, 3), 1),
  place = seq_len(n), in_site = ave(seq_len(n), site, FUN = seq_along)
)

autoregression <- function(rho) arima.sim(list(ar = rho), n, n.start = 500)
errors <- list(
  autoregression(-0.9), autoregression(-0.4), rnorm(n), autoregression(0.5), autoregression(0.8),
  autoregression(0.97), arima.sim(list(ar = 0.6, ma = 0.5), n),
  rnorm(n) + 2 * rnorm(6)[factor(site)], 0.1 * rnorm(n) + 2 * rnorm(6)[factor(site)]
)
series <- do.call(rbind, lapply(seq_len(2 * length(errors)), function(cell) {
  y <- round(10 + 0.5 * shared$x + as.numeric(errors[[(cell - 1) %% length(errors) + 1]]), 3)
  if (cell > length(errors)) y[c(sample(n, 6), if (cell %% 2) 1:2 else n)] <- NA
  data.frame(cell, shared, y)
}))

structures <- list(
  independent = NULL,
  ar1 = corAR1(form = ~place),
  ar1_groups = corAR1(form = ~ in_site | site),
  ar1_weights = corAR1(form = ~place),
  ar1_fixed = corAR1(0.3, form = ~place, fixed = TRUE),
  car1 = corCAR1(form = ~time),
  car1_groups = corCAR1(form = ~ time | site),
  car1_fixed = corCAR1(0.6, form = ~time, fixed = TRUE),
  symmetry = corCompSymm(form = ~ 1 | site),
  symmetry_fixed = corCompSymm(0.2, fixed = TRUE),
  ar2 = corARMA(form = ~place, p = 2),
  ma1_groups = corARMA(form = ~ in_site | site, q = 1),
  arma11 = corARMA(form = ~place, p = 1, q = 1),
  arma22_fixed = corARMA(c(0.5, -0.3, 0.4, 0.2), form = ~place, p = 2, q = 2, fixed = TRUE),
  exp = corExp(form = ~time),
  gaus = corGaus(form = ~time),
  ratio_groups = corRatio(form = ~ time | site),
  lin = corLin(form = ~time),
  spher = corSpher(form = ~time),
  spher_fixed = corSpher(4, form = ~time, fixed = TRUE)
)
by_distance <- list(exp = corExp, gaus = corGaus, ratio_groups = corRatio, lin = corLin, spher = corSpher)

fit_cell <- function(name, cell) {
  rows <- na.omit(series[series$cell == cell, ])
  fit <- function(correlation) {
    weights <- if (name == "ar1_weights") varFixed(~ I(1 / w))
    # nlme's search can fail at the edge of stationarity.
    tryCatch(gls(y ~ x, rows, correlation = correlation, weights = weights), error = \(e) NULL)
  }
  best <- fit(structures[[name]])
  # The likelihood of a range can have many maxima, so start from ranges of every size.
  for (start in if (name %in% names(by_distance)) exp(seq(-1.2, 5, by = 0.1))) {
    other <- fit(by_distance[[name]](start, form = formula(structures[[name]])))
    if (!is.null(other) && (is.null(best) || logLik(other) > logLik(best) + 1e-6)) best <- other
  }
  if (is.null(best)) return(NULL)
  # With gaps nlme's AR(1) can stall at its start of 0, so try both signs too.
  if (name %in% c("ar1", "ar1_groups", "ar1_weights")) {
    for (start in c(-0.5, 0.5)) {
      other <- fit(corAR1(start, form = formula(structures[[name]])))
      if (!is.null(other) && logLik(other) > logLik(best) + 1e-6) best <- other
    }
  }
  structure <- best$modelStruct$corStruct
  parameters <- c(if (!is.null(structure)) coef(structure, unconstrained = FALSE), NA, NA)
  se <- sqrt(diag(vcov(best)))
  values <- c(coef(best), se, best$sigma, parameters[1:2], logLik(best))
  names(values) <- c("intercept", "x", "se_intercept", "se_x", "sigma", "first", "second", "reml")
  data.frame(name, cell, t(signif(values, 8)))
}
jobs <- expand.grid(cell = unique(series$cell), name = names(structures), stringsAsFactors = FALSE)
fits <- do.call(rbind, Map(fit_cell, jobs$name, jobs$cell))

wide <- data.frame(shared[c("time", "site", "x", "w")], y = matrix(series$y, n))
write.csv(wide, "tests/fixtures/gls_series.csv", row.names = FALSE, quote = FALSE)
write.csv(fits, "tests/fixtures/gls_fits.csv", row.names = FALSE, quote = FALSE)
