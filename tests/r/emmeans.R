# Writes tests/fixtures/emmeans. Run from the project's root: Rscript tests/r/emmeans.R
suppressMessages(library(emmeans))
set.seed(16)
n <- 240
d <- data.frame(
  x = round(runif(n, 0, 4), 2), age = round(rnorm(n, 50, 10)),
  g = sample(c("a", "b", "c"), n, TRUE, c(0.5, 0.3, 0.2)),
  site = sample(c("north", "south", "west"), n, TRUE, c(0.6, 0.3, 0.1)),
  smoker = rbinom(n, 1, 0.3), days = round(runif(n, 1, 5), 1)
)
eta <- with(d, -1 + 0.4 * x + 0.5 * (g == "b") + 0.03 * (age - 50) + 0.6 * (site == "south") +
  0.5 * smoker)
d$y <- round(5 + eta + rnorm(n), 3)
d$hit <- rbinom(n, 1, plogis(eta))
d$count <- rpois(n, d$days * exp(eta))
d$size <- round(rgamma(n, 5, 5 / (3 + eta)), 3)
folder <- "tests/fixtures/emmeans"
dir.create(folder, showWarnings = FALSE)
write.csv(d, file.path(folder, "data.csv"), row.names = FALSE)
d$g <- factor(d$g)
d$site <- factor(d$site)

right <- "g * x + I(x^2) + age + site + smoker"
models <- list(
  list("y", "gaussian", "identity", ""), list("hit", "binomial", "logit", ""),
  list("hit", "binomial", "probit", ""), list("hit", "binomial", "cloglog", ""),
  list("count", "poisson", "log", " + offset(log(days))"), list("size", "Gamma", "inverse", "")
)
rows <- list()
for (model in models) {
  formula <- paste0(model[[1]], " ~ ", right, model[[4]])
  fit <- glm(as.formula(formula), get(model[[2]])(model[[3]]), d, control = list(epsilon = 1e-14))
  keep <- function(question, result) {
    table <- summary(result, infer = FALSE)
    rows[[length(rows) + 1]] <<- data.frame(
      formula, family = sprintf("%s(link=%s)", model[[2]], model[[3]]), question,
      estimate = signif(table[[attr(table, "estName")]], 10), se = signif(table$SE, 10)
    )
  }
  # emmeans would take the mean of the offset, where we take the mean of its variable.
  held <- if (model[[4]] != "") log(mean(d$days))
  groups <- emmeans(fit, "g", offset = held)
  doses <- emmeans(fit, "x", at = list(x = c(0.5, 1, 2, 3)), offset = held)
  keep("means", groups)
  keep("link pairs", pairs(groups, reverse = TRUE))
  keep("response pairs", pairs(regrid(groups), reverse = TRUE))
  keep("differences", contrast(regrid(doses), "trt.vs.ctrl"))
  keep("log ratios", contrast(regrid(doses, "log"), "trt.vs.ctrl"))
  if (model[[2]] == "binomial") {
    keep("log odds ratios", contrast(regrid(doses, "logit"), "trt.vs.ctrl"))
  }
  if (model[[4]] == "") { # emtrends fails with an offset
    keep("slopes", emtrends(fit, "g", "x", delta.var = 1e-7))
  }
  near <- regrid(emmeans(fit, "x", at = list(x = 1 + (-2:2) / 50), offset = held))
  keep("response slopes", contrast(near, list(slope = c(1, -8, 0, 8, -1) * 50 / 12)))
  keep("response second derivatives", contrast(near, list(d = c(-1, 16, -30, 16, -1) * 2500 / 12)))
  keep("second derivatives", contrast(doses, list(exact_for_a_parabola = c(0, 1, -2, 1))))

  # Each row of the data is one level of a covariate, so that equal weights average over the rows.
  every <- do.call(rbind, lapply(levels(d$g), function(level) {
    transform(d, g = factor(level, levels(d$g)))
  }))
  frame <- model.frame(terms(fit), every)
  offset <- if (is.null(model.offset(frame))) 0 else model.offset(frame)
  grid <- emmobj(
    c(coef(fit), 1), rbind(cbind(vcov(fit), 0), 0), list(row = seq_len(n), g = levels(d$g)),
    cbind(model.matrix(terms(fit), frame), offset), tran = model[[3]]
  )
  grid@grid$.wgt. <- 1
  averaged <- emmeans(regrid(grid), "g")
  keep("averaged means", averaged)
  keep("averaged pairs", pairs(averaged, reverse = TRUE))
  keep("averaged log ratios", contrast(regrid(averaged, "log"), "trt.vs.ctrl"))
  if (model[[2]] == "binomial") {
    keep("averaged log odds ratios", contrast(regrid(averaged, "logit"), "trt.vs.ctrl"))
  }
}
write.csv(do.call(rbind, rows), file.path(folder, "results.csv"), row.names = FALSE)

# The population's mean under glmer, with the delta method over all its parameters.
suppressMessages(library(lme4))
m <- data.frame(id = rep(1:60, each = 8), x = round(runif(480, -1, 1), 2))
m$z <- rbinom(60, 1, 0.4)[m$id]
eta <- with(m, -1 + x + 0.5 * z + rnorm(60, 0, 1.2)[id] + rnorm(60, 0, 0.7)[id] * x)
m$hit <- rbinom(480, 1, plogis(eta))
m$count <- rpois(480, exp(eta + 1))
write.csv(m, file.path(folder, "grouped.csv"), row.names = FALSE)
rows <- list()
for (model in list(c("hit ~ x + z + (1 | id)", "binomial"), c("count ~ x + z + (x | id)", "poisson"))) {
  fit <- glmer(model[1], m, model[2], control = glmerControl("bobyqa", tolPwrss = 1e-12))
  k <- length(getME(fit, "theta"))
  mean_at <- function(par, x) {
    sd <- if (k == 1) par[1] else sqrt((par[1] + par[2] * x)^2 + (par[3] * x)^2)
    each <- sapply(0:1, function(z) {
      linear <- sum(par[-(1:k)] * c(1, x, z))
      density <- function(u) family(fit)$linkinv(linear + sd * u) * dnorm(u)
      integrate(density, -12, 12, rel.tol = 1e-12)$value
    })
    sum(each * table(m$z)) / nrow(m)
  }
  par <- c(getME(fit, "theta"), fixef(fit))
  for (x in c(-0.9, 0, 0.9)) {
    slope <- apply(1e-5 * diag(length(par)), 1, function(step) {
      (mean_at(par + step, x) - mean_at(par - step, x)) / 2e-5
    })
    se <- sqrt(2 * drop(slope %*% solve(fit@optinfo$derivs$Hessian, slope)))
    rows[[length(rows) + 1]] <- data.frame(
      formula = model[1], family = model[2], x, estimate = signif(mean_at(par, x), 8),
      se = signif(se, 8)
    )
  }
}
write.csv(do.call(rbind, rows), file.path(folder, "population.csv"), row.names = FALSE)
