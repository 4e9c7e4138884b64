# Writes made-up data with contrasts and durations, and R's coefficients, for tests/test_r_attributes.py.
# Run from the project's root: Rscript tests/r/attributes.R
at <- function(name) file.path("tests/fixtures/r_files", name)
set.seed(1)
d <- expand.grid(visit = 1:8, id = 1:12)
n <- nrow(d)
draw <- function(k, contrasts, ..., ordered = FALSE) {
  x <- factor(sample(rep_len(letters[1:k], n)), rev(letters[1:k]), ordered = ordered)
  contrasts(x, ...) <- contrasts
  x
}
for (name in c("sum", "helmert", "poly", "treatment", "SAS")) {
  d[[paste0(name, "_name")]] <- draw(3, paste0("contr.", name))
  d[[paste0(name, "_matrix")]] <- draw(4, get(paste0("contr.", name))(4))
}
contr.sdif <- MASS::contr.sdif
d$sdif <- draw(4, "contr.sdif")
d$half <- draw(2, c(-0.5, 0.5))
d$base2 <- draw(3, contr.treatment(3, base = 2))
d$fewer <- draw(4, contr.poly(4), how.many = 2)
d$completed <- draw(3, cbind(trend = c(-1, 0, 1)))
d$whole <- draw(3, cbind(first = c(2L, -1L, -1L), second = c(0L, 1L, -1L)))
d$ordered_name <- draw(3, "contr.treatment", ordered = TRUE)
d$ordered_matrix <- draw(3, contr.sum(3), ordered = TRUE)
factors <- names(d)[-(1:2)]
d$own <- draw(3, "contr.mine")
d$sparse <- draw(3, contr.sum(3, sparse = TRUE))
d$arm <- factor(d$id %% 3)
contrasts(d$arm) <- contr.sum(3)
units <- c("secs", "mins", "hours", "days", "weeks")
for (unit in units) d[[unit]] <- as.difftime(sample(40, n, TRUE), units = unit)
d$time <- as.difftime(24 * d$visit, units = "hours")
d$day <- as.Date("2024-01-01") + sample(60, n, TRUE)
d$x <- round(runif(n), 2)
d$y <- round(sin(5 * d$x) + rnorm(12)[d$id] + as.numeric(d$mins) / 20 + rnorm(n, sd = 0.5), 3)
saveRDS(d, at("attributes.rds"))

found <- NULL
keep <- function(model, formula, coefficients) {
  found <<- rbind(found, data.frame(model, formula, term = names(coefficients), value = unname(coefficients)))
}
for (right in c(
  paste(factors, "* half"), units, sprintf("as.numeric(%s)", units),
  sprintf('as.numeric(%s, units = "hours")', units), "0 + fewer + half", "half/fewer", "fewer:x",
  "factor(sum_name)", "as.factor(sum_name)", "droplevels(sum_name)", "I(sum_name)", "C(sum_name)",
  "C(sum_name, helmert)", 'relevel(sum_name, "b")', "as.ordered(ordered_matrix)",
  "ordered(ordered_matrix)", "C(half, c(-1, 1))", "C(sdif, c(-3, -1, 1, 3))", "as.integer(mins)",
  "I(mins > 20)", "I(mins > hours/60)", "I(mins + hours)", "I(mins - 10)", "I(-mins + secs)",
  "I(as.numeric(mins)^2)", "I(mins - mean(hours))", "pmin(mins, 20)",
  'as.numeric(2 * abs(mins - 9), units = "secs")', "as.numeric(day + weeks)", "scale(mins)",
  "poly(mins, 2)", "log(as.numeric(weeks))", "factor(time)", "mins * half", "x + offset(as.numeric(mins))"
)) keep("lm", paste("y ~", right), coef(lm(as.formula(paste("y ~", right)), d)))

f <- "y ~ sum_name + helmert_matrix + x"
keep("unused", f, coef(suppressWarnings(lm(as.formula(f), subset(d, sum_name != "a" & helmert_matrix != "b")))))
f <- "I(y > 1) ~ fewer * half + mins"
keep("glm", f, coef(glm(as.formula(f), binomial, d, control = list(epsilon = 1e-12))))
f <- 'y ~ fewer * half + mins + s(x, bs = "cr", k = 6)'
keep("gam", f, coef(mgcv::gam(as.formula(f), data = d, method = "REML"))[1:7])
f <- "y ~ fewer * half + arm + mins + (1 | id)"
keep("lmer", f, lme4::fixef(lme4::lmer(as.formula(f), d)))
f <- "y ~ arm + mins"
for (visit in 1:8) keep(paste("visit", visit), f, coef(lm(as.formula(f), d[d$visit == visit, ])))
write.csv(found, at("attributes.csv"), row.names = FALSE)
