# Functional mixed models and curves of other families, as mgcv fits them.
# Run from the project's root: Rscript tests/r/curves.R
suppressMessages(library(mgcv))
set.seed(20)
folder <- "tests/fixtures/curves"
dir.create(folder, showWarnings = FALSE)

d <- expand.grid(t = (0:11) / 11, item = factor(1:6), id = factor(1:12))
d$site <- factor((as.integer(d$id) - 1) %/% 3)
d$trial <- interaction(d$id, d$item, drop = TRUE)
d$x <- as.integer(d$item) %% 2
d$age <- round(runif(12, 20, 60))[d$id] + as.integer(d$item)
d$P1 <- 1
d$P2 <- round(sqrt(2) * sin(2 * pi * d$t), 4)
d$S2 <- d$x * d$P2
d$hours <- round(runif(nrow(d), 1, 3), 1)
curve <- function(g, size) {
  rnorm(nlevels(g), 0, size)[g] + rnorm(nlevels(g), 0, size * 0.7)[g] * d$P2
}
eta <- cos(2 * pi * d$t) + d$x * exp(-((d$t - 0.5) / 0.25)^2) + sin(d$age / 8) * d$t +
  curve(d$id, 0.6) + d$x * curve(d$id, 0.3) + curve(d$item, 0.4) + curve(d$site, 0.5) +
  curve(d$trial, 0.3)
n <- nrow(d)
d$y <- round(eta + rnorm(n, 0, 0.4), 3)
d$event <- rbinom(n, 1, plogis(eta))
d$hits <- rbinom(n, 5, plogis(eta))
d$count <- rpois(n, d$hours * exp(eta / 2))
d$burst <- rnbinom(n, mu = exp(eta), size = 2)
d$size <- signif(rgamma(n, 3, 3 / exp(eta / 2)), 4)
d$share <- round(0.001 + 0.998 * rbeta(n, 12 * plogis(eta / 2), 12 * plogis(-eta / 2)), 4)
d$kept <- as.integer(runif(n) < 0.4)
write.csv(d, file.path(folder, "data.csv"), row.names = FALSE, quote = FALSE)

mean <- 's(t, k=8, bs="cr") + s(t, by=x, k=8, bs="cr")'
scores <- function(g, columns = c("P1", "P2")) {
  paste(sprintf('s(%s, by=%s, bs="re")', g, columns), collapse = " + ")
}
plus <- function(...) paste(..., sep = " + ")
subject <- plus(mean, scores("id"))
cases <- list(
  list("y", plus(mean, scores("id", c("P1", "P2", "x", "S2")), scores("trial"))),
  list("y", plus(subject, scores("item"), scores("trial"))),
  list("y", plus(subject, scores("site"), scores("trial"))),
  list("y", plus(subject, scores("site"), scores("item")), sparse = TRUE),
  list("y", plus(mean, 's(t, id, bs="fs", k=5)')),
  list("y", plus(mean, 's(t, id, bs="fs", k=5) + s(id, x, bs="re") + s(item, bs="re")')),
  list("y", plus(subject, "s(age, k=6)")),
  list("y", plus(subject, "te(t, age, k=c(4, 5))")),
  list("y", plus("x + te(t, age, k=c(6, 5))", scores("id"))),
  list("y", plus(subject, "s(age, k=6) + ti(t, age, k=c(4, 4))"), sparse = TRUE),
  list("event", mean, family = "binomial"),
  list("event", subject, family = "binomial"),
  list("event", plus(subject, scores("item")), family = "binomial"),
  list("event", subject, family = "binomial", sparse = TRUE),
  list("event", subject, family = 'binomial(link="probit")'),
  list("event", plus(subject, "s(age, k=6)"), family = "binomial"),
  list("cbind(hits, 5 - hits)", plus(subject, scores("trial")), family = "binomial"),
  list("cbind(hits, 5 - hits)", subject, family = "quasibinomial"),
  list("count", plus(subject, scores("site"), "offset(log(hours))"), family = "poisson"),
  list("count", plus(mean, 's(t, id, bs="fs", k=5) + offset(log(hours))'), family = "poisson"),
  list("burst", subject, family = "quasipoisson"),
  list("burst", mean, family = "nb"),
  list("burst", subject, family = "nb"),
  list("size", subject, family = 'Gamma(link="log")'),
  list("size", subject, family = 'inverse.gaussian(link="log")'),
  list("share", subject, family = "betar")
)

grid <- expand.grid(t = (0:5) / 5, x = 0:1, age = c(30, 50), hours = 1)
write.csv(grid, file.path(folder, "grid.csv"), row.names = FALSE)
rows <- lapply(cases, function(case) {
  family <- if (is.null(case$family)) "gaussian" else case$family
  text <- paste(case[[1]], "~", case[[2]])
  used <- if (isTRUE(case$sparse)) d[d$kept == 1, ] else d
  fit <- suppressWarnings(
    gam(as.formula(text), eval(parse(text = family)), used, method = "REML")
  )
  # A tensor's criterion can have two optima, and gam stops at the first that it finds.
  tensor <- grep("^t[ei]\\(", names(fit$sp))
  for (start in if (length(tensor)) list(c(1e-3, 1e3), c(1e3, 1e-3))) {
    from <- list(sp = replace(fit$sp, tensor, start), scale = fit$sig2)
    other <- gam(as.formula(text), data = used, method = "REML", in.out = from)
    if (other$gcv.ubre < fit$gcv.ubre - 1e-3) fit <- other
  }
  random <- Filter(function(s) inherits(s, c("random.effect", "fs.interaction")), fit$smooth)
  new <- cbind(grid, used[1, setdiff(names(used), names(grid))], row.names = NULL)
  design <- predict(fit, new, type = "lpmatrix")
  for (s in random) design[, s$first.para:s$last.para] <- 0
  data.frame(
    formula = text, family = family, sparse = isTRUE(case$sparse),
    estimate = signif(drop(design %*% coef(fit)), 6),
    se = signif(sqrt(rowSums(design %*% fit$Vp * design)), 5)
  )
})
fits <- do.call(rbind, lapply(rows, function(r) {
  cbind(r[1, 1:3], estimate = paste(r$estimate, collapse = " "), se = paste(r$se, collapse = " "))
}))
write.csv(fits, file.path(folder, "fits.csv"), row.names = FALSE)
