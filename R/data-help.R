#' Data and time
#'
#' `data` is a data frame or tibble, a `ts`, `zoo` or `xts` series, a matrix or, for one observed
#' variable, a vector. What [read.csv()], readr and readxl return is accepted as it comes. Anything
#' that could be read in two ways is an error that names the column, the row and the cause.
#'
#' @section Columns:
#' The names left of `~` in `observe`, and the model's `inputs`, are looked for as columns; others
#' are ignored. If no name matches exactly, case, spaces, dots, underscores, brackets and a
#' byte-order mark are overlooked, so `y[1]` may be `y1`. A matrix column `y` also serves.
#'
#' Numbers may be held as text or factors, which are read by label. `NA`, `NaN`, empty text, `"N/A"`,
#' `"n/a"` and `"#N/A"` are missing observations, element by element. So is whatever a column's own class calls
#' missing, as for `integer64` and labelled columns from SPSS. A code such as -999 is a value, with a message.
#' Times may not be missing, and inputs only as the section on them says.
#' A wholly blank row is passed over, unless rows are the only clock: then it is a missing
#' observation.
#'
#' `by` names a column whose groups are independent series. Results gain that
#' column, and log-likelihoods add. A `sim` column with several values, as
#' [simulate()][simulate.reckon_model()] makes, is the default.
#'
#' Labels that differ only in outer spaces or in encoding are one series. Any other difference makes two, with
#' a message if it is only of case or inner spaces. A tibble's groups are not series unless `by` names them.
#' A message also names rows that share a time but differ in another column, rows that seem pasted twice, and
#' a row or series that is a total of the others.
#'
#' @section Parameters by series:
#' The series share their parameters, unless a verb's `params` holds a data frame with the `by` column and a column for
#' each parameter that differs: `params = towns`, or `params = list(towns, sd = 2)` beside shared values. A vector
#' parameter is a matrix column or a list column, and one of its elements is a column named like `beta[2]`.
#'
#' Each series of the data needs a row, and each row must be a series of the data or of the fit. A fit keeps the values,
#' so a later call needs rows only for new series and for those that change. A parameter that fixes a size or an index
#' cannot differ. To fit such values, see [reckon_panels].
#'
#' @section Times:
#' `time` names the time column. The default is a column called `time`, else the only date column,
#' else the series' own index or names that are dates, else the row number. Rows may come in any
#' order, and rows with the same time are repeated measurements of one state.
#' Results carry the data's own times and class.
#'
#' Text is read as dates in the forms `2024-03-31`, `31/03/2024`, `03/31/2024`, `31 Mar 2024`,
#' `March 31, 2024`, `2024-03`, `Mar 2024`, `2024 Q1` and `2024-W13`, with an optional time of day,
#' which is in UTC unless it has an offset. A year and week or month packed into one number, such as 202053,
#' is refused, with code that converts it. Times that were rounded, such as 2015.083 for February or a video's
#' frames to the millisecond, are put back on their regular spacing.
#'
#' Where the rows are the only clock, a message says if a column such as `year` shows them to be out of order,
#' to have gaps, or not to follow on from a fit's.
#'
#' `init` is the state at the first row's time, or at the model's `t0`.
#'
#' **With `dt`**, each interval is cut into equal sub-steps of at most `dt`. Dates count in days and
#' date-times in seconds, from 0 at each series' first row. Since readxl returns dates as date-times,
#' those that are all at midnight count in days if `dt` is under 60, with a message.
#'
#' A `flow` without `dt` counts time in the same way, with date-times always in seconds.
#'
#' **Without `dt`**, one `step` is one period of a `ts`, one unit of a whole-number time, or the
#' regular spacing of other times, such as a week or a calendar month. For dates, `t` is the step
#' count, from 1 at each series' first row. The model steps through gaps, and says so.
#' `gaps = "ignore"` makes each row one step instead, as trading days need.
#'
#' The periods of a counter in `reset` line up with the rows that report its total, and a warning names any
#' report that falls partway through one.
#'
#' In `step` and `observe`, `t` is the time arrived at. In `flow` it is the sub-step's start.
#'
#' @section Inputs:
#' A row's inputs drive the steps into that row, and its observation. A verb's `inputs` argument
#' instead takes a table of them on their own clock, with the `by` column if they differ between
#' series. These are read at each block's `t`: `interpolate = "constant"` holds each value until the
#' next, and `"linear"` joins them. They are never extrapolated. A fit keeps its table for
#' `update()` and `predict()`, where a column of the new rows takes its place.
#'
#' The sub-steps of a `flow` stop at each impulse. Euler's also stop for a pulse that would fall
#' between two of them, and the other solvers' at every change. A `step` that would miss one warns.
#'
#' An input may be missing as an impulse, where the model tests it with `is.na()`, and in a row where
#' the observations that read it are missing too. Their forecasts then use its last known value.
#'
#' @name reckon_data
#' @examples
#' # Two gauges, with dates as text, a lost reading and a week with no row.
#' weeks <- c("2024-03-04", "2024-03-11", "2024-03-25")
#' flow <- c(990, NA, 1100, 870, 900, 950)
#' readings <- data.frame(gauge = rep(c("up", "down"), each = 3), week = weeks, flow)
#' tidy(gaussian_filter(example_model("nile"), readings, by = "gauge"))
#'
#' errors <- data.frame(gauge = c("up", "down"), sd_flow = c(120, 40))
#' tidy(gaussian_filter(example_model("nile"), readings, by = "gauge", params = errors))
NULL
