# The rotating rectangle of Stavropoulos (1998, 2.5.3), as a callback model. Its unknowns are the midpoints of its short
# sides at time 0, its half-width, and its turn in one step about the image's centre. A pixel is 1 inside it and 0
# outside, plus normal noise. Points of the image are complex numbers.

image_side <- 128L

# A turn that keeps every side from being exactly level, where its crossing of a row would divide by zero.
rectangle_tilt <- 1e-9

pixel_names <- function() {
  sprintf("pixel[%d]", seq_len(image_side^2))
}

# For each particle and each row of pixels, the first and last column inside the rectangle.
rectangle_spans <- function(state, t) {
  centre <- complex(real = image_side / 2, imaginary = image_side / 2)
  rotation <- exp(1i * state$omega * t)
  turned <- function(x, y) {
    point <- complex(real = x, imaginary = y)
    centre + (point - centre) * rotation
  }
  one_end <- turned(state$x1, state$y1)
  other_end <- turned(state$x2, state$y2)
  middle <- (one_end + other_end) / 2
  axis <- other_end - one_end
  # The rectangle is where two strips cross.
  along <- strip_spans(middle, axis, Mod(axis) / 2)
  across <- strip_spans(middle, 1i * axis, state$half_width)
  first <- pmax(along$first, across$first, 1)
  first <- pmin(first, image_side + 1)
  last <- pmin(along$last, across$last, image_side)
  list(first = first, last = pmax(last, first - 1))
}

# The same for the points within `half_width` of `middle` in the direction `normal`.
strip_spans <- function(middle, normal, half_width) {
  direction <- exp(1i * (Arg(normal) + rectangle_tilt))
  cosine <- Re(direction)
  sine <- Im(direction)
  rises <- outer(-Im(middle), seq_len(image_side), `+`)
  crossing <- Re(middle) - rises * sine / cosine
  reach <- abs(half_width / cosine)
  list(
    first = ceiling(crossing - reach),
    last = floor(crossing + reach)
  )
}

rectangle_init <- function(n) {
  coordinate <- function() stats::runif(n, 20, 100)
  one_y <- coordinate()
  other_y <- coordinate()
  # The first end is the lower, or the two could change places.
  list(
    x1 = coordinate(),
    y1 = pmin(one_y, other_y),
    x2 = coordinate(),
    y2 = pmax(one_y, other_y),
    half_width = stats::runif(n, 5, 15),
    omega = stats::runif(n, 0, 2 * pi)
  )
}

# The density of an empty image, and the change for each pixel inside, summed along rows from running totals.
rectangle_log_density <- function(y, state, t, params) {
  y <- unname(y)
  sd <- params$sd_pixel
  spans <- rectangle_spans(state, t)
  excess <- replace(y - 0.5, is.na(y), 0)
  running <- c(0, cumsum(excess)) / sd^2
  row_starts <- (col(spans$first) - 1L) * image_side
  before <- running[c(row_starts + spans$first)]
  after <- running[c(row_starts + spans$last + 1)]
  inside <- matrix(after - before, nrow(row_starts))
  empty <- stats::dnorm(y, 0, sd, log = TRUE)
  sum(empty, na.rm = TRUE) + rowSums(inside)
}

rectangle_simulate <- function(state, t, n, params) {
  spans <- rectangle_spans(state, t)
  side <- seq_len(image_side)
  rows <- rep(side, each = image_side)
  columns <- rep(side, times = image_side, each = n)
  first <- spans$first[, rows, drop = FALSE]
  last <- spans$last[, rows, drop = FALSE]
  is_inside <- first <= columns & columns <= last
  noise <- stats::rnorm(length(is_inside), 0, params$sd_pixel)
  images <- is_inside + noise
  colnames(images) <- pixel_names()
  images
}

rectangle_model <- function() {
  callback_model(
    init = rectangle_init,
    log_density = rectangle_log_density,
    simulate = rectangle_simulate,
    observed = pixel_names(),
    params = list(sd_pixel = 0.6),
    t0 = 0
  )
}
