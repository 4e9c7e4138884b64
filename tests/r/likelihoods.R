# Writes tests/fixtures/glm/likelihoods.csv, after mgcv.R. Run from the project's root.
suppressMessages({library(mgcv); library(MASS)})
d <- read.csv("tests/fixtures/mgcv/additive_data.csv", stringsAsFactors = TRUE)
d$v <- 1 + seq_len(nrow(d)) %% 3
d$burst <- d$count * d$v^2
cases <- list(
  c("y ~ x + g", "gaussian", ""), c("y ~ x + g", "gaussian", "w"), c("y ~ 0 + x", "gaussian", ""),
  c("y ~ x + offset(z)", "gaussian", "w"), c("size ~ x", "gaussian(link=log)", "w"),
  c("hit ~ x", "binomial", ""), c("hit ~ x", "binomial", "w"), c("I(hits / w) ~ x", "binomial", "w"),
  c("cbind(hits, w - hits) ~ x", "binomial", ""), c("cbind(hits, w - hits) ~ x", "binomial", "v"),
  c("count ~ x + offset(log(w))", "poisson", "v"), c("count ~ x", "quasipoisson", ""),
  c("I(hits / w) ~ x", "quasibinomial", "w"), c("size ~ x", "Gamma", ""), c("size ~ x", "Gamma", "w"),
  c("size ~ x", "inverse.gaussian", "w"), c("burst ~ x", "nb", ""), c("burst ~ x", "nb", "w"),
  c("y ~ s(x)", "gaussian", ""), c("y ~ s(x) + g", "gaussian", "w"), c("hit ~ s(x)", "binomial", ""),
  c("cbind(hits, w - hits) ~ s(x)", "binomial", ""), c("I(hits / w) ~ s(x)", "binomial", "w"),
  c("count ~ s(x) + offset(log(w))", "poisson", ""), c("burst ~ s(x)", "nb", ""),
  c("size ~ s(x)", "Gamma(link=log)", "w")
)
new <- data.frame(x = 0.02, z = 0, g = "b", w = 1)
rows <- lapply(cases, function(case) {
  d$prior <- if (case[3] == "") 1 else d[[case[3]]]
  formula <- as.formula(case[1])
  family <- eval(parse(text = case[2]))
  tight <- glm.control(1e-13, 200)
  is_gam <- grepl("s(x)", case[1], fixed = TRUE)
  fit <- if (is_gam) gam(formula, family, d, prior, method = "REML")
    else if (case[2] == "nb") glm.nb(formula, d, prior, control = tight)
    else glm(formula, family, d, prior, control = tight)
  data.frame(
    formula = case[1], family = case[2], weights = case[3], loglik = logLik(fit)[1], aic = AIC(fit),
    bic = BIC(fit), deviance = deviance(fit), null = fit$null.deviance,
    se = predict(fit, new, se.fit = TRUE)$se.fit, p = if (is_gam) NA else coef(summary(fit))["x", 4]
  )
})
write.csv(do.call(rbind, rows), "tests/fixtures/glm/likelihoods.csv", row.names = FALSE)
