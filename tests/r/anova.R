# Writes tests/fixtures/emmeans/joint_tests.csv, from the data that emmeans.R writes.
# Run from the project's root: Rscript tests/r/anova.R
suppressMessages({ library(emmeans); library(lme4) })
d <- read.csv("tests/fixtures/emmeans/data.csv", stringsAsFactors = TRUE)
d$ward <- factor(paste(d$g, seq_len(nrow(d)) %% ifelse(d$g == "a", 3, 2)))
d$id <- seq_len(nrow(d)) %% 30
cases <- list(
  c("y ~ g * site", "gaussian"),
  c("y ~ g * x + site + age", "gaussian"),
  c("y ~ g * smoker * x", "gaussian"),
  c("y ~ 0 + g + log(age)", "gaussian"),
  c("y ~ g / ward", "gaussian"),
  c("hit ~ g * smoker + x", "binomial"),
  c("count ~ g * site", "poisson"),
  c("y ~ g * smoker + (1 | id)", "gaussian")
)
rows <- lapply(cases, function(case) {
  formula <- as.formula(case[1])
  fit <- if (grepl("|", case[1], fixed = TRUE)) lmer(formula, d) else
    if (case[2] == "gaussian") lm(formula, d) else glm(formula, case[2], d, epsilon = 1e-12)
  tests <- as.data.frame(suppressMessages(joint_tests(fit, lmer.df = "asymptotic")))
  data.frame(formula = case[1], family = case[2], term = trimws(tests[[1]]), df = tests$df1,
             F = tests$F.ratio, p = tests$p.value)
})
write.csv(do.call(rbind, rows), "tests/fixtures/emmeans/joint_tests.csv", row.names = FALSE)
