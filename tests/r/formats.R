# Writes one workspace in each of R's formats, and times in POSIX zones, for tests/test_r_formats.py.
# Run from the project's root in a UTF-8 locale: Rscript tests/r/formats.R
at <- function(name) file.path("tests/fixtures/r_files", name)
frame <- data.frame(
  y = c(1 / 3, NA, -Inf, NaN, -1e-300), n = c(1L, NA, -3L, 4L, 5L), z = complex(real = 1:5, imaginary = -0.5),
  word = c("a b\\?\n\"", NA, "", "Zürich\t'", "NA"), byte = as.raw(c(0, 10, 16, 171, 255))
)
full <- list2env(setNames(as.list(1:1200), paste0("v", 1:1200)), new.env(hash = FALSE))
all <- list(
  frame = frame, helper = compiler::cmpfun(function(x) sum(x) + 1), builtin = sum, full = full,
  long = reformulate(paste0("x", 1:400)), last = 1:3
)
write <- function(name, ...) {
  to <- xzfile(at(name), "wb")
  writeBin(serialize(..., connection = NULL), to)
  close(to)
}
write("format_xdr.rds", all)
write("format_native.rds", all, xdr = FALSE)
write("format_decimal.rds", all, ascii = TRUE)
write("format_hexadecimal.rds", all, ascii = NA)
write("format_hook.rds", all, refhook = function(environment) "kept elsewhere")
save(frame, file = at("format_hexadecimal.rda"), ascii = NA, version = 2)
saveRDS(reformulate(paste0("x", 1:3000)), at("deep.rds"), compress = "xz")

zones <- c(
  "UTC+3", "UTC-3", "GMT+3", "UTC+03:00", "IST-5:30", "<+0330>-3:30", "EST5", "EST5EDT", "Etc/GMT+3", "UTC0",
  ":Asia/Tokyo", "CET-1CEST,M3.5.0,M10.5.0/3", "AEST-10AEDT,M10.1.0,M4.1.0/3", "AAA3BBB"
)
saveRDS(setNames(lapply(zones, function(zone) {
  clock <- as.POSIXlt(c("2021-07-01 12:00", NA, "2021-01-01 12:00"), tz = zone)
  list(clock = clock, instant = as.POSIXct(clock), summer = clock[1], seconds = as.numeric(clock))
}), zones), at("zones.rds"))
