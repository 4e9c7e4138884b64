# Writes tests/fixtures/mixed/quadrature.*: small groups of events and counts, and glmer's fits by
# adaptive quadrature. Run from the project's root. It also needs jsonlite.
suppressMessages(library(lme4))
set.seed(3)
id <- rep(1:150, sample(1:4, 150, TRUE)); n <- length(id); b <- rnorm(150)[id]
d <- data.frame(id, x = round(runif(n), 2), arm = id %% 2, w = sample(3, n, TRUE))
d$hit <- rbinom(n, 1, plogis(-2 + d$x + d$arm + 2.5 * b))
d$hits <- rbinom(n, d$w, plogis(-2 + d$x + 2 * b))
d$count <- rpois(n, d$w * exp(-2 + d$x + 1.5 * b))
d$burst <- rnbinom(n, mu = exp(-1 + d$x + 1.5 * b), size = 2)
write.csv(d, "tests/fixtures/mixed/quadrature.csv", row.names = FALSE)

by_glmer <- function(formula, family, nodes = 25, theirs = family) {
  tight <- glmerControl("bobyqa", tolPwrss = 1e-11, optCtrl = list(rhoend = 1e-9))
  fit <- glmer(as.formula(formula), d, eval(parse(text = theirs)), nAGQ = nodes, control = tight)
  list(formula = formula, family = family, nodes = nodes, coef = unname(fixef(fit)),
       se = unname(sqrt(diag(as.matrix(vcov(fit))))), variance = VarCorr(fit)$id[1])
}
fits <- list(
  by_glmer("hit ~ x + arm + (1 | id)", "binomial"), by_glmer("hit ~ x + arm + (1 | id)", "binomial", 3),
  by_glmer("hit ~ x + arm + (1 | id)", "binomial", 1), by_glmer("hit ~ x + (0 + w | id)", "binomial"),
  by_glmer("hit ~ x + (1 | id)", 'binomial(link="probit")'), by_glmer("hit ~ x + (1 | id)", 'binomial(link="cloglog")'),
  by_glmer("cbind(hits, w - hits) ~ x + (1 | id)", "binomial"),
  by_glmer("count ~ x + offset(log(w)) + (1 | id)", "poisson"),
  by_glmer("burst ~ x + (1 | id)", "nb(theta=2)", theirs = "MASS::negative.binomial(2)"))
writeLines(vapply(fits, jsonlite::toJSON, "", auto_unbox = TRUE, digits = I(7)), "tests/fixtures/mixed/quadrature.jsonl")
