# Times the fits that SCoRES makes, and nothing else of it. speed.py runs this with a folder of
# CSV files, a job's name and a number of repeats; it prints each repeat's seconds.
suppressMessages({library(mgcv); library(nlme)})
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
  }
)

set.seed(1)
work <- jobs[[arguments[2]]]()
for (i in seq_len(as.integer(arguments[3]))) cat(system.time(work())[["elapsed"]], "\n")
