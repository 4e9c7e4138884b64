# Writes tests/fixtures/mgcv: simulated data, and mgcv's REML fits of them. Run from the project's root.
suppressMessages(library(mgcv))
set.seed(1)
save <- function(table, name) {
  write.csv(table, file.path("tests/fixtures/mgcv", paste0(name, ".csv")), row.names = FALSE)
}
predicted <- function(fit, grid) {
  link <- predict(fit, grid, se.fit = TRUE)
  data.frame(estimate = signif(as.vector(link$fit), 8), se = signif(as.vector(link$se.fit), 8))
}
cases <- function(...) as.data.frame(do.call(rbind, list(...)))
case <- function(formula, family = "gaussian", weights = "") {
  c(formula = formula, family = family, weights = weights)
}
fit_all <- function(table, data, grid, name) {
  results <- lapply(seq_len(nrow(table)), function(i) {
    data$.w <- if (nzchar(table$weights[i])) data[[table$weights[i]]] else 1
    fit <- gam(as.formula(table$formula[i]), eval(parse(text = table$family[i])), data,
               weights = .w, method = "REML")
    cbind(case = i - 1, predicted(fit, grid), edf = signif(sum(fit$edf), 6))
  })
  save(table, paste0(name, "_cases")); save(do.call(rbind, results), paste0(name, "_fits"))
  save(data, paste0(name, "_data")); save(grid, paste0(name, "_grid"))
}

# Additive models.
n <- 240
d <- data.frame(x = round(runif(n), 3), z = round(rnorm(n), 2), g = factor(sample(c("a", "b", "c"), n, TRUE)),
                w = sample(1:4, n, TRUE))
eta <- with(d, sin(2 * pi * x) + 0.4 * z * cos(3 * x) + (g == "b") * 2 * x^2 - 0.2 * z^2)
d$y <- round(eta + rnorm(n, sd = 0.5), 3)
d$hit <- rbinom(n, 1, plogis(eta))
d$hits <- rbinom(n, d$w, plogis(eta))
d$count <- rpois(n, d$w * exp(eta / 2))
d$size <- round(rgamma(n, 4, 4 / exp(eta / 3)), 3)
grid <- data.frame(x = seq(0.01, 0.99, length = 12), z = rep(c(-1, 0.2, 1.1, 0.5), 3),
                   g = rep(c("a", "b", "c"), 4), w = 2)
fit_all(cases(
  case('y ~ s(x, bs="cr")'), case('y ~ s(x, bs="cr", k=20) + g + z'), case("y ~ s(x)"),
  case('y ~ s(x, bs="ps", k=12)'), case('y ~ s(x, bs="cc", k=8)'), case("y ~ s(x) + s(z, k=6)"),
  case('y ~ s(x, bs="cr") + s(x, by=z, bs="cr")'), case('y ~ z + s(x, by=z, bs="cr")'),
  case('y ~ g + s(x, by=g, bs="cr")'), case('y ~ g + s(x, bs="cr") + s(x, by=g, bs="cr")'),
  case('y ~ g + s(x, bs="cr") + s(x, by=ordered(g), bs="cr")'), case('y ~ s(x, by=g, bs="cr")'),
  case("y ~ te(x, z)"), case('y ~ te(x, z, k=c(6, 4), bs=c("ps", "tp"))'), case("y ~ s(x, z, k=20)"),
  case('y ~ te(x, z, bs=c("cc", "cr"))'), case('y ~ s(x, bs="cr", k=6, fx=TRUE)'),
  case('y ~ s(log(x + 1), bs="cr") + offset(z)'), case('y ~ s(x, bs="cr")', weights = "w"),
  case('hit ~ s(x, bs="cr") + z', "binomial"), case('hit ~ s(x, bs="cr")', 'binomial("probit")'),
  case('cbind(hits, w - hits) ~ s(x, bs="cr") + offset(z / 4)', "binomial"),
  case('count ~ s(x, bs="cr") + g + offset(log(w))', "poisson"),
  case('size ~ s(x, bs="cr")', "Gamma"), case('size ~ s(x, bs="cr") + s(z, bs="cr")', 'Gamma("log")', "w")
), d, grid, "additive")

# Curves with gaps, whose random effects have known columns.
d <- expand.grid(t = round(seq(0, 1, length = 16), 4), id = factor(1:24))
d$g <- factor(c("a", "b", "c"))[as.integer(d$id) %% 3 + 1]
d$age <- round(rnorm(24, 40, 5))[d$id]
d$dose <- round(runif(nrow(d)), 2)
d$w <- sample(1:3, nrow(d), TRUE)
d$P1 <- round(sin(2 * pi * d$t), 4); d$P2 <- round(cos(2 * pi * d$t), 4)
d$y <- round(with(d, cos(5 * t) + (g == "b") * sin(6 * t) + (g == "c") * t^2 + 0.03 * age + dose * sin(4 * t) +
  rnorm(24)[id] * P1 + rnorm(24, sd = 0.6)[id] * P2 + rnorm(24, sd = 0.5)[id] + rnorm(nrow(d), sd = 0.3)), 3)
d <- d[runif(nrow(d)) > 0.1, ]
grid <- data.frame(t = seq(0, 1, length = 12), g = rep(c("a", "b", "c"), 4), age = 42, dose = 0.7,
                   id = d$id[1], P1 = 0, P2 = 0)
random <- '+ s(id, by=P1, bs="re") + s(id, by=P2, bs="re")'
with_random <- function(formula, ...) case(paste(formula, random), ...)
fit_all(cases(
  with_random('y ~ g + s(t, by=g, bs="cr", k=10)'), with_random('y ~ s(t, by=g, bs="cr", k=10)'),
  with_random('y ~ g + s(t, bs="cr", k=10) + s(t, by=ordered(g), bs="cr", k=8)'),
  with_random('y ~ g + s(t, bs="cr", k=10) + s(t, by=g, bs="cr", k=8)'),
  with_random('y ~ age + s(t, bs="ps", k=10) + s(t, by=dose, bs="ps", k=8)'),
  with_random('y ~ s(t, bs="cc", k=8) + s(t, by=age, k=6) + g:t'),
  with_random('y ~ s(t, bs="cr", k=10) + dose + offset(age / 40)', weights = "w")
), d, grid, "curves")

# Scalar-on-function regression, by the trapezoidal rule.
n <- 150; t <- seq(0, 2, length = 21)
curves <- round(matrix(rnorm(n * 8), n) %*% cos(outer(0:7, pi * t / 2)) + rnorm(n * 21, sd = 0.3), 2)
rule <- c(0.05, rep(0.1, 19), 0.05)
d <- data.frame(age = round(rnorm(n), 2))
eta <- drop(curves %*% (rule * 2 * sin(pi * t))) + 0.5 * d$age
d$y <- round(eta + rnorm(n, sd = 0.5), 3); d$hit <- rbinom(n, 1, plogis(eta))
save(cbind(d, setNames(as.data.frame(curves), paste0("x_", t))), "signal_data")
d$times <- matrix(t, n, 21, byrow = TRUE); d$weighted <- sweep(curves, 2, rule, "*")
save(do.call(rbind, lapply(c("y", "hit"), function(outcome) {
  fit <- gam(reformulate(c('s(times, by=weighted, bs="cr", k=12)', "age"), outcome),
             if (outcome == "y") gaussian else binomial, d, method = "REML")
  term <- predict(fit, data.frame(times = t, weighted = 1, age = 0), type = "terms", se.fit = TRUE)
  data.frame(outcome, estimate = signif(term$fit[, 2], 8), se = signif(term$se.fit[, 2], 8),
             age = signif(coef(fit)[["age"]], 8))
})), "signal_fits")
