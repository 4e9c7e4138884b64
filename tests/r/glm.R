# Writes tests/fixtures/glm. Run from the project's root: Rscript tests/r/glm.R
set.seed(20)
n <- 80
d <- data.frame(x = round(runif(n, -1, 2), 3), g = sample(c("a", "b", "c"), n, TRUE))
d$year <- sample(1990:2020, n, TRUE)
d$w <- c(0, 0, NA, sample(1:4, n - 3, TRUE))
d$time <- round(runif(n, 1, 5), 2)
d$trials <- c(3, 3, 3, 0, 0, rpois(n - 5, 6) + 1)
eta <- 0.3 + 0.6 * d$x - 0.4 * (d$g == "b")
d$y <- round(eta + rnorm(n), 3)
d$hit <- rbinom(n, 1, plogis(eta))
d$answer <- ifelse(d$hit == 1, "yes", "No")
d$s <- rbinom(n, d$trials, plogis(eta))
d$count <- rpois(n, d$time * exp(eta))
d$size <- round(rgamma(n, 4, 4 / exp(eta)), 3)
d$x[10] <- NA

cases <- list(
  list("y ~ x * g", "gaussian", "identity", ""),
  list("y ~ poly(year, 2) + g", "gaussian", "identity", "w"),
  list("y ~ x + offset(time)", "gaussian", "identity", "w"),
  list("y ~ year + I(year^2) + x", "gaussian", "identity", ""),
  list("size ~ x + g", "gaussian", "log", ""),
  list("hit ~ x + g", "binomial", "logit", ""),
  list("hit ~ year + I(year^2)", "binomial", "logit", "w"),
  list("factor(answer) ~ x", "binomial", "probit", ""),
  list("I(y > 1) ~ x + offset(log(time))", "binomial", "cloglog", ""),
  list("cbind(s, trials - s) ~ x + g", "binomial", "logit", ""),
  list("cbind(s, trials - s) ~ x", "binomial", "logit", "w"),
  list("s/trials ~ x + g", "binomial", "logit", "trials"),
  list("count ~ x + g + offset(log(time))", "poisson", "log", ""),
  list("count ~ 0 + g + x", "poisson", "log", "w"),
  list("count ~ x", "poisson", "sqrt", ""),
  list("size ~ x + g", "Gamma", "inverse", ""),
  list("size ~ x + g", "Gamma", "inverse", "w"),
  list("size ~ x + offset(log(time))", "Gamma", "log", "w"),
  list("size ~ x", "Gamma", "identity", "")
)
new <- data.frame(x = 0.5, g = "b", year = 2001, time = 2)
tight <- glm.control(epsilon = 1e-12, maxit = 200)
rows <- lapply(seq_along(cases), function(i) {
  case <- cases[[i]]
  d$prior <- if (case[[4]] == "") 1 else d[[case[[4]]]]
  fit <- glm(as.formula(case[[1]]), get(case[[2]])(link = case[[3]]), d, weights = prior,
             control = tight)
  # R's standard errors use the weights from before its last step, so take a few more.
  for (again in 1:8) fit <- update(fit, start = coef(fit))
  table <- suppressWarnings(coef(summary(fit)))
  link <- suppressWarnings(predict(fit, new, se.fit = TRUE))
  data.frame(
    case = i, formula = case[[1]], family = case[[2]], link = case[[3]], weights = case[[4]],
    n = nobs(fit), term = c(rownames(table), "mean"),
    estimate = c(table[, 1], fit$family$linkinv(link$fit)), se = c(table[, 2], link$se.fit)
  )
})
write.csv(d, "tests/fixtures/glm/data.csv", row.names = FALSE)
write.csv(do.call(rbind, rows), "tests/fixtures/glm/fits.csv", row.names = FALSE)
