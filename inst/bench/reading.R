# How the time and memory to read and filter a table grow with ten times the rows or series.

source("common.R")

tables <- list(
  numbers = function(n) data.frame(time = seq_len(n), flow = stats::rnorm(n)),
  text = function(n) {
    times <- as.POSIXct("2020-01-01", tz = "UTC") + 60 * seq_len(n)
    data.frame(time = format(times), flow = as.character(stats::rnorm(n)))
  },
  shuffled_panel = function(n) {
    days <- format(as.Date("2020-01-01") + 0:9)
    table <- data.frame(id = paste("site", rep(seq_len(n / 10), each = 10L)), days, flow = stats::rnorm(n))
    table[sample(n), ]
  },
  rounded_years = function(n) {
    data.frame(id = rep(seq_len(n / 100), each = 100L), time = round(2000 + 0:99 / 12, 3L), flow = stats::rnorm(n))
  }
)

nile <- example_model("nile")
sizes <- c(2e4, 2e5)
growth <- lapply(names(tables), function(name) {
  runs <- lapply(sizes, function(n) {
    table <- tables[[name]](n)
    by <- if (!is.null(table$id)) "id"
    function() gaussian_filter(nile, table, keep = "loglik", by = by, threads = 1L)
  })
  times <- race(runs, repeats = 5L)
  bytes <- vapply(runs, FUN.VALUE = 0, function(run) {
    log <- tempfile()
    utils::Rprofmem(log, threshold = 1000)
    fit <- run()
    utils::Rprofmem(NULL)
    allocated <- as.double(sub(" .*", "", grep("^[0-9]", readLines(log), value = TRUE)))
    sum(allocated) + as.double(utils::object.size(fit))
  })
  data.frame(table = name, ms = 1000 * times[2L], time = times[2L] / times[1L], memory = bytes[2L] / bytes[1L])
})
show_table("200,000 rows over 20,000", do.call(rbind, growth))
