# Saves every data frame of some packages in both formats, with R's own account of its values.
# For benchmarks/r_files.py: Rscript benchmarks/r_files.R FOLDER PACKAGE...
arguments <- commandArgs(TRUE)

exactly <- function(x) ifelse(is.na(x), NA, sprintf("%.17g", x))

account <- function(x) {
  if (is.data.frame(x)) return(do.call(c, unname(lapply(x, account))))
  if (is.matrix(x)) return(lapply(seq_len(ncol(x)), function(j) account(unclass(x)[, j])[[1]]))
  list(
    if (is.factor(x)) {
      list(kind = if (is.ordered(x)) "ordered" else "factor", levels = levels(x), values = as.character(x))
    } else if (inherits(x, c("Date", "POSIXt"))) {
      list(kind = "time", values = exactly(as.numeric(as.POSIXct(x))))
    } else if (is.character(x)) {
      list(kind = "character", values = as.vector(x))
    } else {
      list(kind = typeof(x), values = exactly(as.numeric(x)))
    }
  )
}

for (package in arguments[-1]) {
  found <- new.env()
  items <- data(package = package)$results[, "Item"]
  data(list = unique(sub(".*\\((.*)\\)", "\\1", items)), package = package, envir = found)
  for (name in ls(found)) {
    frame <- found[[name]]
    if (!is.data.frame(frame)) next
    stem <- file.path(arguments[1], paste0(package, "-", name))
    save(list = name, envir = found, file = paste0(stem, ".rda"))
    saveRDS(frame, paste0(stem, ".rds"))
    flat <- all(vapply(as.list(frame), NCOL, 1) == 1)
    jsonlite::write_json(
      list(names = if (flat) names(frame) else list(), rows = row.names(frame), columns = account(frame)),
      paste0(stem, ".json"), na = "null"
    )
  }
}
