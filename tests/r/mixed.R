# Writes tests/fixtures/mixed: simulated data, and their fits by lme4, MASS, nlme and mgcv.
# Run from the project's root. It also needs pbkrtest, Hmisc and jsonlite.
suppressMessages({ library(nlme); library(lme4); library(mgcv); library(MASS); library(splines) })
set.seed(14)
folder <- "tests/fixtures/mixed"
save <- function(table, name) write.csv(table, file.path(folder, paste0(name, ".csv")), row.names = FALSE)

# Unbalanced groups: 24 ids within 6 sites, each with up to 3 days, and crossed with 10 items.
n <- 360
label <- function(stem, k) factor(sprintf("%s%02d", stem, k))
who <- sort(sample(24, n, TRUE, runif(24, 0.4, 1)))
d <- data.frame(id = label("s", who), site = label("c", (who - 1) %/% 4), item = label("w", sample(10, n, TRUE)),
                day = label("d", sample(3, n, TRUE)), f = factor(sample(c("a", "b", "c"), n, TRUE)),
                x = round(runif(n), 3), z = round(rnorm(n), 2), v = round(runif(n), 2), w = sample(4, n, TRUE),
                arm = who %% 2, row = label("r", 1:n))
effect <- function(g, sd) rnorm(nlevels(g), sd = sd)[g]
random <- with(d, effect(id, 0.7) + effect(id, 0.45) * z + effect(site, 0.6) + effect(item, 0.5) +
  effect(id:day, 0.4) + effect(id:f, 0.4) + effect(id, 0.5) * cos(2 * pi * x) + effect(id, 0.9) * (x - 0.5))
fixed <- with(d, sin(2 * pi * x) + 0.4 * z * cos(3 * x) - 0.15 * z^2 + 0.5 * (f == "b") + 0.4 * arm + sin(3 * v))
eta <- fixed + random
d$y <- round(eta + rnorm(n, sd = 0.6), 3)
d$flat <- round(fixed + rnorm(n, sd = 0.5), 3)
d$hit <- rbinom(n, 1, plogis(eta - 1))
d$hits <- rbinom(n, d$w + 2, plogis(eta - 1))
d$count <- rnbinom(n, mu = d$w * exp(eta / 2), size = 3)
d$size <- round(rgamma(n, 6, 6 / exp(eta / 4)), 3)
d$share <- round(rbeta(n, 15 * plogis(eta / 2 - 0.5), 15 * plogis(0.5 - eta / 2)), 4)
d$gappy <- replace(d$z, sample(n, 15), NA)
d$year <- 2000 + 10 * d$x
d$heap <- pmax(d$z, -1)
# Series: along all the rows, and within each id at uneven times.
d$t <- 1:n
d$time <- ave(round(runif(n, 0.3, 2), 1), d$id, FUN = cumsum)
d$step <- ave(sample(1:2, n, TRUE), d$id, FUN = cumsum)
d$level <- round(sin(d$t / 40) + 0.3 * d$z + arima.sim(list(ar = 0.6), n, sd = 0.5), 3)
d$zigzag <- round(0.3 * d$z + arima.sim(list(ar = -0.4), n), 3)
walk <- function(t) drop(rnorm(length(t)) %*% chol(0.6^abs(outer(t, t, "-"))))
d$drift <- round(sin(d$time / 3) + effect(d$id, 0.9) + effect(d$id, 0.4) * d$z + ave(d$time, d$id, FUN = walk), 3)
grid <- d[seq(5, n, length = 8), ]
grid$gappy <- grid$z
save(d, "data"); save(grid, "grid")

rcs <- function(x, parms = 5) {
  knots <- if (length(parms) > 1) parms else Hmisc::rcspline.eval(d[[deparse(substitute(x))]], nk = parms, knots.only = TRUE)
  Hmisc::rcspline.eval(x, knots, inclx = TRUE)
}
results <- list()
record <- function(by, formula, arguments, ...) {
  results[[length(results) + 1]] <<- c(list(by = by, formula = formula, arguments = arguments), list(...))
}
given <- function(...) Filter(Negate(is.null), list(...))
family_of <- function(text) { family <- eval(parse(text = text)); if (is.function(family)) family() else family }
weighted <- function(weights) transform(d, .w = if (is.null(weights)) 1 else d[[weights]])

by_lme4 <- function(formula, family = "gaussian", weights = NULL, kr = FALSE) {
  data <- weighted(weights); model <- as.formula(formula)
  tight <- glmerControl("bobyqa", tolPwrss = 1e-11, optCtrl = list(rhoend = 1e-9))
  fit <- switch(family,
    gaussian = lmer(model, data, weights = .w, control = lmerControl("bobyqa", optCtrl = list(rhoend = 1e-9))),
    nb = glmer.nb(model, data, control = tight),
    glmer(model, data, family_of(family), weights = .w, control = tight))
  parts <- as.data.frame(lme4::VarCorr(fit)); own <- is.na(parts$var2)
  adjusted <- if (kr) pbkrtest::vcovAdj(fit)
  record(if (family == "gaussian") "lmer" else "glmer", formula, given(family = family, weights = weights),
    coef = as.list(fixef(fit)), se = sqrt(diag(as.matrix(vcov(fit)))),
    groups = I(sub("\\.[0-9]+$", "", parts$grp[own])), terms = I(ifelse(is.na(parts$var1), "", parts$var1)[own]),
    variances = I(parts$vcov[own]), correlations = I(parts$sdcor[!own]),
    effects = lapply(ranef(fit), function(table) lapply(table, function(b) as.list(setNames(b, rownames(table))[1:3]))),
    conditional = if (all(fit@resp$offset == 0)) unname(predict(fit, grid, type = "response")),
    singular = isSingular(fit), theta = if (family == "nb") getME(fit, "glmer.nb.theta"),
    kr_se = if (kr) sqrt(diag(as.matrix(adjusted))),
    kr_df = if (kr) apply(diag(length(fixef(fit))), 1, function(L) pbkrtest::Lb_ddf(L, vcov(fit), adjusted)))
}
by_lme4("y ~ x + (1 | id)", kr = TRUE); by_lme4("y ~ 1 + (1 | site)"); by_lme4("y ~ x + arm + (1 + z | id)", kr = TRUE)
by_lme4("y ~ x + z + (z || id)"); by_lme4("y ~ f + (0 + f | id)"); by_lme4("y ~ f + (f | id)")
by_lme4("y ~ x + arm + (1 | site/id)", kr = TRUE); by_lme4("y ~ x + (1 | site/id/day)"); by_lme4("y ~ x + (1 | id:day)")
by_lme4("y ~ x + arm + (1 | id) + (1 | item)", kr = TRUE); by_lme4("y ~ x * f + (z | id) + (1 | item)")
by_lme4("y ~ z + (1 | id) + (1 | item) + (1 | id:day) + (1 | site)"); by_lme4("y ~ z + (z | site/id)")
by_lme4("y ~ z + (z | id) + (x | item)"); by_lme4("y ~ x + z + (x + z | id)"); by_lme4("y ~ z + (0 + z | id)")
by_lme4("y ~ x + (1 | id)", weights = "w"); by_lme4("y ~ x + offset(z) + (1 | id)"); by_lme4("y ~ x + (gappy | id)")
by_lme4("y ~ ns(x, 3) + (poly(x, 2) | id)"); by_lme4("y ~ 0 + f + (1 | id) + (0 + z | id) + (0 + x | id)")
by_lme4("flat ~ ns(x, 5) + z + arm + (1 | day)"); by_lme4("flat ~ ns(x, 5) + z + (z | site)")
by_lme4("hit ~ x + arm + (1 | id)", "binomial"); by_lme4("hit ~ x + z + (z | id)", "binomial")
by_lme4("hit ~ x + f + (1 | id) + (1 | item)", "binomial"); by_lme4("hit ~ x + (1 | id)", 'binomial(link="probit")')
by_lme4("hit ~ x + (1 | id)", 'binomial("cloglog")'); by_lme4("cbind(hits, w + 2 - hits) ~ x + (1 | site/id)", "binomial")
by_lme4("cbind(hits, w + 2 - hits) ~ x + (z || id) + (1 | row)", "binomial")
by_lme4("count ~ x + offset(log(w)) + (1 | id)", "poisson"); by_lme4("count ~ x + z + (z | id) + (1 | item)", "poisson")
by_lme4("count ~ x + (1 | id) + (1 | row)", "poisson"); by_lme4("count ~ x + (1 | id)", "poisson(link=sqrt)")
by_lme4("count ~ x + offset(log(w)) + (1 | id)", "nb"); by_lme4("count ~ x + f + (1 | id) + (1 | item)", "nb")

by_glm <- function(formula, family = "gaussian", weights = NULL) {
  data <- weighted(weights); model <- as.formula(formula); tight <- glm.control(1e-12, 200)
  fit <- switch(family, nb = glm.nb(model, data, weights = .w, control = tight),
    'nb(link="sqrt")' = glm.nb(model, data, link = sqrt, control = tight),
    glm(model, family_of(family), data, weights = .w, control = tight))
  dispersion <- if (startsWith(family, "negative")) 1
  record(if (is.null(fit$theta)) "glm" else "glm.nb", formula, given(family = family, weights = weights),
    values = unname(coef(fit)), se = sqrt(diag(vcov(fit, dispersion = dispersion))), theta = fit$theta)
}
by_glm("count ~ x + f + offset(log(w))", "nb"); by_glm("count ~ ns(x, 4)", "nb", "w"); by_glm("count ~ x", 'nb(link="sqrt")')
by_glm("count ~ x", "negative.binomial(2)"); by_glm("count ~ x + z", "quasipoisson"); by_glm("count ~ x", "quasipoisson(sqrt)")
by_glm("cbind(hits, w + 2 - hits) ~ x", "quasibinomial"); by_glm("share ~ x", 'quasibinomial(link="probit")')
by_glm("size ~ x", "inverse.gaussian"); by_glm("size ~ x + f", 'inverse.gaussian(link="log")')
by_glm("size ~ x", "Gamma(link=log)"); by_glm("hit ~ x", 'binomial(link="cauchit")'); by_glm("size ~ x", 'gaussian(link="log")')
by_glm("y ~ rcs(x)"); by_glm("y ~ rcs(x, 3) + rcs(z, 7)"); by_glm("y ~ rcs(heap, 4)")
by_glm("hit ~ rcs(x, c(0.1, 0.4, 0.6, 0.9)) * f", "binomial")

# The null space of bs="fs" has equal eigenvalues. In exact arithmetic LAPACK makes one eigenvector
# orthogonal to the basis's first column. With bs="tp" rounding sometimes turns them, and then mgcv's
# own fit changes with the order of the rows. So the rows are shuffled until it has not.
turned_by_rounding <- function(smooth) {
  if (!inherits(smooth, "fs.interaction") || smooth$base$null.space.dim != 2) return(FALSE)
  first <- tail(solve(smooth$P)[, 1], 2)
  min(abs(first)) > 1e-4 * max(abs(first))
}
by_gam <- function(formula, family = "gaussian", weights = NULL, theirs = formula, variances = NULL) {
  data <- weighted(weights)
  repeat {
    fit <- gam(as.formula(theirs), family_of(family), data, weights = .w, method = "REML")
    if (!any(vapply(fit$smooth, turned_by_rounding, TRUE))) break
    data <- data[sample(n), ]
  }
  is_random <- vapply(fit$smooth, inherits, TRUE, c("random.effect", "fs.interaction"))
  labels <- vapply(fit$smooth, function(s) s$label, "")
  link <- predict(fit, grid, se.fit = TRUE, exclude = if (any(is_random)) labels[is_random])
  if (!is.null(variances)) { capture.output(sd <- gam.vcomp(fit)); variances <- I(unname(sd[variances, 1]^2)) }
  record("gam", formula, given(family = family, weights = weights), link = unname(c(link$fit)), se = unname(c(link$se.fit)),
    term = if (!any(is_random) && length(labels) > 1 && !grepl("by=", formula)) unname(predict(fit, grid, type = "terms")[, labels[1]]),
    variances = variances, theta = if (!is.null(fit$family$getTheta)) fit$family$getTheta(TRUE),
    conditional = if (any(is_random)) unname(c(predict(fit, grid, type = "response"))))
}
by_gam('y ~ s(x) + s(id, bs="re")', variances = 2:3); by_gam('y ~ x + s(id, bs="re") + s(id, z, bs="re")', variances = 1:3)
by_gam('y ~ s(x) + s(id, day, bs="re") + s(item, bs="re")', variances = 2:4); by_gam('y ~ x + s(id, by=z, bs="re")', variances = 1)
by_gam('y ~ f + s(id, by=f, bs="re")', variances = 1:3); by_gam('y ~ f + s(x, by=f) + s(id, bs="re")', weights = "w")
by_gam("y ~ te(x, z) + (1 | id) + (1 | item)", theirs = 'y ~ te(x, z) + s(id, bs="re") + s(item, bs="re")', variances = 3:5)
by_gam('y ~ s(x) + s(x, id, bs="fs", m=1, k=6)'); by_gam('y ~ s(x) + s(x, id, bs="fs", m=1) + s(item, bs="re")')
by_gam('y ~ s(x) + s(x, id, bs="fs", k=5)'); by_gam('y ~ s(x) + s(x, id, bs="fs", k=5, xt=list(bs="cr"))')
by_gam('y ~ s(x) + s(x, id, bs="fs")'); by_gam('y ~ s(x) + s(x, site, bs="fs", xt="ps", k=6)')
by_gam('hit ~ s(x) + s(id, bs="re")', "binomial", variances = 2); by_gam('hit ~ x + s(id, bs="re")', 'binomial("probit")', variances = 1)
by_gam('count ~ s(x) + s(x, site, bs="fs", m=1, k=5)', "poisson")
by_gam('count ~ s(x) + s(id, bs="re")', "nb", variances = 2); by_gam('count ~ s(x) + s(id, bs="re")', "quasipoisson", variances = 2)
by_gam("cbind(hits, w + 2 - hits) ~ x + (1 | id)", "quasibinomial", theirs = 'cbind(hits, w + 2 - hits) ~ x + s(id, bs="re")', variances = 1)
by_gam('share ~ s(x) + s(id, bs="re")', "betar", variances = 2); by_gam("share ~ x + (1 | id)", "betar", theirs = 'share ~ x + s(id, bs="re")', variances = 1)
by_gam("size ~ x + (1 | id)", 'Gamma(link="log")', theirs = 'size ~ x + s(id, bs="re")', variances = 1)
by_gam('size ~ s(x) + s(id, bs="re")', "Gamma", variances = 2); by_gam('size ~ s(x) + s(id, bs="re")', 'inverse.gaussian(link="log")', variances = 2)
by_gam("count ~ s(x) + offset(log(w))", "nb"); by_gam("count ~ s(x) + s(z)", 'nb(link="sqrt")'); by_gam("count ~ s(x)", "nb(theta=2)")
by_gam("count ~ s(x)", "quasipoisson"); by_gam("share ~ s(x)", "quasibinomial"); by_gam("size ~ s(x)", "inverse.gaussian")
by_gam("share ~ s(x) + f", "betar"); by_gam("share ~ x + f", "betar"); by_gam("share ~ s(x)", 'betar(link="cloglog")', "w")
for (terms in c(
  "ti(x) + ti(z) + ti(x, z)", "s(x) + s(z) + ti(x, z)", 's(x) + s(z) + ti(x, z, bs=c("ps", "tp"), k=c(6, 4))',
  "f + s(x) + ti(x, z, by=f, k=4)", "s(x) + te(x, z)", "s(x) + s(z) + s(x, z)", "te(x, z) + te(x, v)",
  's(x, bs="cr", k=5) + te(x, z)', "s(x, by=v, k=5) + te(x, z, by=v, k=4)",
  "s(x, m=1)", "s(x, m=3)", "s(x, z, m=3)", 's(x, bs="ps", m=c(2, 1))', 's(x, bs="ps", m=3)', 's(x, bs="ps", m=c(1, 0))',
  'te(x, z, bs="tp", m=c(1, 2))', "s(x, sp=0.1)", 's(x, bs="cr", sp=30) + s(z)', 's(x, bs="ps", sp=2)', 's(x, bs="cc", sp=50)',
  "s(x, z, sp=0.5)", "s(x, sp=0)", "te(x, z, sp=c(3, 20))", 'te(x, z, bs="ps", sp=c(-1, 5))', "s(x) + ti(x, z, sp=c(2, 9))", "s(x, by=z, sp=1)",
  "te(x, v, z, d=c(2, 1), k=c(12, 4))", "te(z, x, v, d=c(1, 2))", "s(x) + ti(x, v, z, d=c(2, 1), k=c(10, 4))",
  's(x, bs="ts") + s(z, bs="ts") + s(time, bs="ts")', 's(x, v, bs="ts")', 's(x, bs="ts", by=z)', 'te(x, z, bs="ts")',
  's(x, bs="cs")', 's(x, bs="cs") + s(z, bs="cs") + s(time, bs="cs")'
)) by_gam(paste("flat ~", terms))

by_nlme <- function(formula, correlation, theirs, groups = NULL, random = NULL, ours = formula, weights = NULL) {
  model <- as.formula(formula); spread <- if (!is.null(weights)) varFixed(~ I(1 / w))
  fit <- if (is.null(random)) gls(model, d, theirs, spread) else lme(model, d, random, theirs, control = list(msMaxIter = 200))
  record(if (is.null(random)) "gls" else "lme", ours, given(correlation = correlation, groups = groups, weights = weights),
    coef = as.list(summary(fit)$tTable[, 1]), se = sqrt(diag(vcov(fit))),
    variances = I(unname(c(if (!is.null(random)) diag(getVarCov(fit)), fit$sigma^2))),
    rho = if (!isTRUE(attr(theirs, "fixed"))) unname(coef(fit$modelStruct$corStruct, unconstrained = FALSE)))
}
by_nlme("level ~ t + z", "corAR1", corAR1()); by_nlme("level ~ ns(t, 6)", "corAR1", corAR1()); by_nlme("zigzag ~ z", "corAR1", corAR1())
by_nlme("level ~ t + z", "corAR1(0.3, fixed=TRUE)", corAR1(0.3, fixed = TRUE)); by_nlme("level ~ t + z", "corAR1", corAR1(), weights = "w")
by_nlme("drift ~ time + arm", "corAR1", corAR1(form = ~ 1 | id), "id"); by_nlme("drift ~ time + arm", "corCAR1", corCAR1(form = ~ time | id), "id")
by_nlme("drift ~ z + arm", "corCAR1(form = ~ time | id)", corCAR1(form = ~ time | id))
by_nlme("drift ~ z + arm", "corAR1(form = ~ step | id)", corAR1(0.5, form = ~ step | id))
by_nlme("drift ~ time + z", "corAR1", corAR1(), random = ~ 1 | id, ours = "drift ~ time + z + (1 | id)")
by_nlme("drift ~ time + z", "corCAR1", corCAR1(form = ~ time), random = ~ z | id, ours = "drift ~ time + z + (z | id)")

by_gamm <- function(formula, correlation, theirs, groups = NULL) {
  fit <- gamm(as.formula(formula), data = d, correlation = theirs, method = "REML")
  link <- predict(fit$gam, grid, se.fit = TRUE)
  record("gamm", formula, given(correlation = correlation, groups = groups), link = unname(c(link$fit)), se = unname(c(link$se.fit)),
    variances = I(fit$lme$sigma^2), rho = unname(coef(fit$lme$modelStruct$corStruct, unconstrained = FALSE)))
}
by_gamm("level ~ s(t) + z", "corAR1", corAR1()); by_gamm("drift ~ s(time) + z", "corCAR1", corCAR1(form = ~ time | id), "id")

lines <- vapply(results, function(r) jsonlite::toJSON(Filter(Negate(is.null), r), auto_unbox = TRUE, digits = I(7), na = "null"), "")
writeLines(lines, file.path(folder, "fits.jsonl"))
