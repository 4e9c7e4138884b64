# Writes R's model matrices for many formulas. From the project's root: Rscript tests/r/formulas.R
library(splines)
options(warn = -1)
# The order of text in an English locale, whatever this machine's is.
invisible(Sys.setlocale("LC_COLLATE", "C.UTF-8"))
icuSetCollate(locale = "en_US")

set.seed(1)
n <- 36
draw <- function(values) sample(rep_len(values, n))
data <- data.frame(
  y = round(rexp(n) + 0.1, 2), x = round(rnorm(n, 2), 2), z = round(rnorm(n), 2),
  w = round(runif(n, 0.5, 3), 2), k = draw(1:4), j = draw(0:2), big = draw(100:120),
  s = draw(0:5), n = draw(6:9), flag = draw(c(TRUE, FALSE)),
  g = draw(c("a", "b", "c")), h = draw(c("placebo", "Treated")),
  odd = draw(c("b2", "B10", "_z", "a b", "ab", "\u00e9a", "Ez", "a-c")),
  dose = draw(c("low", "mid", "high")), site = draw(c("north", "south", "east")),
  xm = round(rnorm(n, 2), 2), gm = draw(c("a", "b", "c")), fm = draw(c(TRUE, FALSE)),
  day = format(as.Date("2020-01-01") + sample(400, n)),
  Sepal.Length = round(runif(n, 4, 8), 1), lambda = round(runif(n, 1, 2), 2), class = draw(1:3),
  C = round(rnorm(n), 1), I = round(rnorm(n), 1), `my var` = round(rnorm(n), 1),
  check.names = FALSE
)
data$xm[c(3, 10)] <- NA
data$gm[c(5, 10, 20)] <- NA
data$fm[c(3, 7)] <- NA
write.csv(data, "tests/fixtures/formulas_data.csv", row.names = FALSE, quote = FALSE)
data$dose <- ordered(data$dose, c("low", "mid", "unused", "high"))
data$site <- factor(data$site, c("west", "south", "north", "east"))
data$day <- as.Date(data$day)

formulas <- readLines("tests/r/formulas.txt")
formulas <- gsub("\\n", "\n", formulas[!grepl("^(#|$)", formulas)], fixed = TRUE)

numbers <- function(x) paste0("[", paste(sprintf("%.10g", x), collapse = ","), "]")
strings <- function(x) paste0("[", paste(encodeString(x, quote = '"'), collapse = ","), "]")
rows <- function(x) paste0("[", paste(apply(as.matrix(x), 1, numbers), collapse = ","), "]")

describe <- function(text) {
  has_dot <- "." %in% all.vars(as.formula(text))
  used <- if (has_dot) data[c("y", "x", "z", "g", "xm")] else data
  frame <- model.frame(as.formula(text), used, drop.unused.levels = TRUE)
  terms <- attr(frame, "terms")
  matrix <- model.matrix(terms, frame)
  decomposition <- qr(matrix, tol = 1e-7)
  response <- model.response(frame)
  offset <- model.offset(frame)
  # What predict() would use beyond the data's range, for the transforms that R can carry over.
  beyond <- if (grepl("^y ~ (splines::)?(ns|bs|poly|scale)\\(x\\b", text)) {
    new <- data.frame(x = c(-3, 1.5, 8), z = c(0, 4, -1), g = c("c", "a", "a"))
    right <- delete.response(terms)
    new <- model.frame(right, new, xlev = .getXlevels(terms, frame))
    paste0(',"beyond":', rows(model.matrix(right, new)))
  }
  paste0(
    '{"formula":', encodeString(text, quote = '"'),
    ',"columns":', strings(colnames(matrix)),
    ',"terms":', strings(attr(terms, "term.labels")),
    ',"assign":', numbers(attr(matrix, "assign")),
    ',"aliased":', numbers(sort(decomposition$pivot[-seq_len(decomposition$rank)]) - 1),
    ',"dropped":', numbers(attr(frame, "na.action") - 1),
    if (!startsWith(text, "y ~")) paste0(',"response":', rows(response + 0)),
    if (!is.null(offset)) paste0(',"offset":', numbers(offset)),
    beyond, ',"matrix":', rows(matrix), "}"
  )
}
writeLines(vapply(formulas, describe, ""), "tests/fixtures/formulas.jsonl")
