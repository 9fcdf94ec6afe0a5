# The rotating rectangle of Stavropoulos (1998, 2.5.3). Its unknowns are the midpoints of its short
# sides at time 0, its half-width, and its turn in one step about the image's centre.

image_side <- 128L

# For each particle and each row of pixels, the first and last column inside the rectangle.
rectangle_spans <- function(state, t) {
  centre <- complex(real = image_side / 2, imaginary = image_side / 2)
  turned <- function(x, y) centre + (complex(real = x, imaginary = y) - centre) * exp(1i * state$omega * t)
  one <- turned(state$x1, state$y1)
  other <- turned(state$x2, state$y2)
  middle <- (one + other) / 2
  heights <- outer(-Im(middle), seq_len(image_side), `+`)
  first <- matrix(1, length(one), image_side)
  last <- first * image_side
  # The rectangle is where two strips cross, and each meets a row of pixels in an interval.
  for (strip in list(list(other - one, Mod(other - one) / 2), list(1i * (other - one), state$half_width))) {
    direction <- exp(1i * (Arg(strip[[1L]]) + 1e-9))
    along <- Re(middle) - heights * Im(direction) / Re(direction)
    reach <- abs(strip[[2L]] / Re(direction))
    first <- pmax(first, ceiling(along - reach))
    last <- pmin(last, floor(along + reach))
  }
  first <- pmin(first, image_side + 1)
  list(first = first, last = pmax(last, first - 1))
}

rectangle_model <- function() {
  callback_model(
    init = function(n) {
      draw <- function(lower, upper) stats::runif(n, lower, upper)
      heights <- list(draw(20, 100), draw(20, 100))
      # The first end is the lower, or the two could change places.
      list(
        x1 = draw(20, 100), y1 = do.call(pmin, heights), x2 = draw(20, 100), y2 = do.call(pmax, heights),
        half_width = draw(5, 15), omega = draw(0, 2 * pi)
      )
    },
    log_density = function(y, state, t, params) {
      spans <- rectangle_spans(state, t)
      y <- unname(y)
      running <- c(0, cumsum(replace(y - 0.5, is.na(y), 0))) / params$sd_pixel^2
      offsets <- (col(spans$first) - 1L) * image_side
      inside <- matrix(running[c(offsets + spans$last + 1)] - running[c(offsets + spans$first)], nrow(offsets))
      sum(stats::dnorm(y, 0, params$sd_pixel, log = TRUE), na.rm = TRUE) + rowSums(inside)
    },
    simulate = function(state, t, n, params) {
      spans <- rectangle_spans(state, t)
      rows <- rep(seq_len(image_side), each = image_side)
      columns <- rep(rep(seq_len(image_side), image_side), each = n)
      lit <- spans$first[, rows, drop = FALSE] <= columns & columns <= spans$last[, rows, drop = FALSE]
      `colnames<-`(lit + stats::rnorm(length(lit), 0, params$sd_pixel), pixel_names())
    },
    observed = pixel_names(), params = list(sd_pixel = 0.6), t0 = 0
  )
}

pixel_names <- function() sprintf("pixel[%d]", seq_len(image_side^2))
