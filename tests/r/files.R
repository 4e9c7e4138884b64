# Writes small files of made-up data, for tests/test_r_files.py, which holds the expected values.
# Run from the project's root in a UTF-8 locale: Rscript tests/r/files.R
# Needs tibble, bit64, haven, hms, lubridate and zoo.
at <- function(name) file.path("tests/fixtures/r_files", name)
latin <- "caf\xe9 \x80"
Encoding(latin) <- "latin1"

trial <- data.frame(
  dose = c(0.1, NA, -Inf), visits = c(2L, NA, 7L), down = 3:1, well = c(TRUE, NA, FALSE),
  arm = factor(c("low", NA, "high"), c("none", "low", "high")),
  grade = ordered(c("II", "I", "II"), c("II", "I")), asked = addNA(factor(c("yes", NA, "yes"))),
  note = c("NA", NA, ""), place = c("Zürich", latin, "東京"), kept = I(c(1.5, 2.5, 3.5)),
  day = as.Date(c("1600-02-29", NA, "2024-03-01")),
  seen = as.POSIXct(c("2024-01-15 08:30:00.25", NA, "2024-07-15 08:30:00"), "America/New_York"),
  wait = as.difftime(c(90, NA, 0.5), units = "mins"), row.names = c("ann", "bo", "cy")
)
save(trial, file = at("trial.rda"))
save(trial, file = at("trial_xz.RData"), compress = "xz")
save(trial, file = at("trial_version2.rda"), version = 2, compress = "bzip2")
save(trial, file = at("trial_ascii.rda"), ascii = TRUE, compress = "gzip")
saveRDS(trial, at("trial.rds"))
saveRDS(trial, at("trial_plain.rds"), compress = FALSE)

numbered <- function(start, names = NULL) matrix(start + 1:6, 2, dimnames = list(NULL, names))
wide <- tibble::tibble(
  y0 = c(-1, -2), y_9 = c(-3, -4), y = numbered(0), NIR = I(numbered(10, paste(c(900, 902, 904), "nm"))),
  lick = numbered(20, paste0("lick_", 3:1)), dotted = numbered(30, paste0("dotted.", 1:3)),
  V = numbered(40, paste0("week", c(1, 2, 4))), odd = numbered(50, c("base", "1", "2")),
  lag = numbered(60, c(-0.5, 0, 0.5)), on = matrix(c(TRUE, NA, FALSE, TRUE, TRUE, TRUE), 2),
  z = scale(c(1, 3), scale = FALSE), inner = data.frame(a = 1:2, b = c("p", "q")),
  cells = list(1:2, "a")
)

others <- tibble::tibble(
  big = bit64::as.integer64(c("9007199254740993", NA)),
  spss = haven::labelled_spss(c(1, 99), c(refused = 99), na_values = 99),
  ranged = haven::labelled_spss(c(-9, 4), na_range = c(-9, -1)),
  clock = hms::hms(c(30, NA), c(1, NA)), span = lubridate::minutes(1:2), cube = array(1:8, c(2, 2, 2))
)
parsed <- strptime(c("2024-07-15 08:30:10", NA), "%F %T", tz = "Europe/Paris")

study <- list(
  field = list(x = c(0.5, 1.5), obs = array(1:24, 2:4)), model = "corAR1", nothing = NULL,
  design = cbind(one = 1, x = c(5, 6)), named = c(a = 1, b = 2), unnamed = list(1, "b"),
  gaps = c(1L, NA), series = ts(1:3, start = 2000, frequency = 4), down = 5:-2,
  counts = table(g = c("a", "a", "b"), h = c("u", "v", "v"), k = c("x", "x", "y")),
  spelled = as.character(c(0.1 + 0.2, 1e5, 123456, NA, NaN, 1 / 3, 1e-5)),
  whole = as.character(c(7L, NA)), bytes = as.raw(c(0, 255)), parsed = parsed,
  zoo = zoo::zoo(c(4, 5), as.Date("2024-01-01") + 0:1), subset = data.frame(x = 1:4)[c(2, 4), , drop = FALSE],
  empty = data.frame(x = numeric(), g = factor(character()))
)
fit <- lm(y ~ x, data.frame(x = 1:4, y = c(1, 3, 2, 5)))
helper <- compiler::cmpfun(function(x) x + 1)
environment(helper) <- .BaseNamespaceEnv
# Compiled code within compiled code, as lme4's fits have.
nested <- compiler::cmpfun(eval(bquote(function(x) if (x) .(helper)(x + 1) else sum(x + 1))))
mixed <- list(rows = data.frame(x = 1:2), how = list(formula = y ~ x))
delayedAssign("later", file.create("ran"))
save(wide, others, study, fit, helper, mixed, later, nested, file = at("workspace.RData"), eval.promises = FALSE)
saveRDS(fit, at("fit.rds"))
set.seed(1)
.Random.seed <- .Random.seed[1:3]
save(.Random.seed, trial, file = at("with_seed.RData"))

# A few bytes that stand for a billion numbers.
saveRDS(1:1e9, at("sequence.rds"))
# Text in a Windows code page, which a file of version 2 does not declare.
saveRDS(c("caf\xe9", "tea"), at("undeclared.rds"), version = 2)
saveRDS(c("caf\xe9", "tea"), at("native.rds"), compress = FALSE)
