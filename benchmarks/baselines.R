# Times R's bare fits: those that SCoRES makes, and mixed models. speed.py runs it with a folder of
# CSV files, a job's name and a number of repeats; it prints each repeat's seconds.
suppressMessages({library(mgcv); library(nlme); library(lme4)})
arguments <- commandArgs(trailingOnly = TRUE)
input <- function(name) read.csv(file.path(arguments[1], paste0(name, ".csv")))
resample <- function(data) data[sample(nrow(data), replace = TRUE), ]
cubic <- y ~ x1 + I(x1^2) + I(x1^3) + x2 + I(x2^2) + I(x2^3)

# Each job reads its data, and returns the work to be timed.
jobs <- list(
  linear = function() {
    data <- input("linear"); grid <- input("grid")
    function() for (i in 1:1000) predict(lm(cubic, resample(data)), grid, se.fit = TRUE)
  },
  logistic = function() {
    data <- input("logistic"); grid <- input("grid")
    function() for (i in 1:1000) {
      suppressWarnings(predict(glm(cubic, binomial, resample(data)), grid, se.fit = TRUE))
    }
  },
  ipad = function() {
    data <- input("ipad")
    function() for (i in 1:5000) summary(lm(log_tmmr1 ~ ., resample(data)))
  },
  pupil = function() {
    data <- transform(input("pupil"), id = factor(id))
    smooths <- percent_change ~ s(seconds, k = 30, bs = "cr") + s(seconds, by = use, k = 30, bs = "cr")
    scores <- paste0("s(id, by = Phi", 1:4, ', bs = "re")', collapse = " + ")
    function() {
      gam(smooths, data = data, method = "REML")
      bam(update(smooths, paste(". ~ . +", scores)), data = data, method = "fREML", discrete = TRUE)
    }
  },
  climate = function() {
    data <- input("years"); cells <- as.matrix(input("cells"))
    function() for (i in seq_len(nrow(cells))) {
      data$temp <- cells[i, ]
      gls(temp ~ future + t_current + t_future, data, correlation = corAR1())
    }
  },
  lectures = function() function() lmer(y ~ service + (1 | s) + (1 | d), InstEval),
  verbal = function() function() {
    glmer(r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item), VerbAgg, binomial)
  },
  smooths = function() {
    data <- transform(input("smooths"), id = factor(id))
    function() suppressWarnings(bam(y ~ s(x) + s(x, id, bs = "fs"), data = data, discrete = TRUE))
  },
  lick = function() {
    times <- split(input("lick"), ~t)
    model <- photometry ~ lick_rate_050 + trial + session + (lick_rate_050 | id)
    function() for (data in times) suppressMessages(suppressWarnings(lmer(model, data)))
  }
)

set.seed(1)
work <- jobs[[arguments[2]]]()
for (i in seq_len(as.integer(arguments[3]))) cat(system.time(work())[["elapsed"]], "\n")
