# Stavropoulos (1998), 2.5.3 to 2.5.5: the weighted bootstrap and its smoothed relatives on three sequences of images,
# with 20,000 particles. His figures are boxplots, so the tables hold what his text says of them. The pixel-by-pixel
# method of Hainsworth and Mardia, which he also runs in 2.5.4, is not in the package.

source("common.R")

refreshes <- c("none", "smooth", "partial", "augment", "roughen")
n <- 20000L
rectangle <- example_model("rectangle")
draw_rectangle <- function(state, t, sd = 0.6) rectangle$callbacks$simulate(state, t, 1L, list(sd_pixel = sd))
as_frames <- function(images, start) stats::ts(do.call(rbind, images), start = start)

# Each method's last estimates, with the number of distinct particles that a resampling then leaves.
compare <- function(model, frames, truth, picture) {
  rows_for(refreshes, function(refresh) {
    fit <- quietly(
      particle_filter(model, frames, n, refresh = refresh, threshold = 1, resample = "multinomial", seed = 1)
    )
    table <- utils::tail(tidy(fit), length(truth))
    cloud <- particles(fit)
    children <- cloud[resample_indices(cloud$.weight, seed = 1), names(truth)]
    means <- as.list(stats::setNames(table$mean, table$variable))
    estimates <- stats::setNames(sprintf("%.3f (%.1g)", table$mean, table$mcse), table$variable)
    wrong_pixels <- function(state) sum(picture(state) != picture(truth))
    some <- round(seq(1, n, length.out = 21L))
    data.frame(
      refresh, t(estimates), distinct = nrow(unique(children)), wrong = wrong_pixels(means),
      typical = stats::median(vapply(some, function(i) wrong_pixels(as.list(children[i, ])), 0))
    )
  })
}

show_comparison <- function(title, table, truth, printed) {
  show_table(paste0(title, ": the last means (mcse), and the wrong pixels of them and of a typical particle"), table)
  cat("Truth:", toString(paste(names(truth), signif(unlist(truth), 5L))), "\nPrinted:", printed, "\n")
}

# The prior is far too wide for the first image, so he starts every method from a Metropolis sample given that image.
set.seed(1)
truth <- list(x1 = 40, y1 = 40, x2 = 40, y2 = 80, half_width = 10, omega = 0.1)
images <- lapply(0:9, draw_rectangle, state = truth)
first <- particles(quietly(particle_filter(rectangle, as_frames(images[1L], 0), 500, rescue = TRUE, seed = 1)))
first_draws <- function(n) first[sample.int(nrow(first), n, TRUE, first$.weight), names(truth)[1:5]]

turning <- callback_model(
  init = function(n) c(first_draws(n), list(omega = stats::runif(n, 0, 2 * pi))),
  log_density = rectangle$callbacks$log_density,
  observed = rectangle$observed, params = rectangle$params, t0 = 0
)
show_comparison(
  "2.5.3, a turning rectangle",
  compare(turning, as_frames(images[-1L], 1), truth, function(state) draw_rectangle(state, 9, sd = 0)), truth,
  "the weighted bootstrap is down to 2 distinct particles; the rest come close, and none stands out."
)

# Each end turns by 0.1 about the centre of the image, and moves by standard normal noise.
drift <- function(state, n) {
  moved <- function(x, y) {
    noise <- complex(real = stats::rnorm(n), imaginary = stats::rnorm(n))
    (complex(real = x, imaginary = y) - (64 + 64i)) * exp(0.1i) + (64 + 64i) + noise
  }
  one <- moved(state$x1, state$y1)
  other <- moved(state$x2, state$y2)
  list(x1 = Re(one), y1 = Im(one), x2 = Re(other), y2 = Im(other), half_width = state$half_width)
}
draw_still <- function(state, sd = 0.6) draw_rectangle(c(state, omega = 0), 0, sd)
path <- Reduce(function(state, t) drift(state, 1L), 1:4, truth[1:5], accumulate = TRUE)[-1L]
drifting <- callback_model(
  init = first_draws,
  step = drift,
  log_density = function(y, state, params) rectangle$callbacks$log_density(y, c(state, omega = 0), 0, params),
  observed = rectangle$observed, params = rectangle$params, t0 = 0
)
show_comparison(
  "2.5.4, a drifting rectangle",
  compare(drifting, as_frames(lapply(path, draw_still), 1), path[[4L]], function(state) draw_still(state, 0)),
  path[[4L]],
  "the weighted bootstrap degenerates; the rest have at most 22 wrong pixels."
)

# The cuboid's shadow is 40 pixels wide, so the sums of those pixels in each column are all that an image says.
shadow_length <- function(state, t) {
  angle <- state$theta + state$omega * t
  state$l * abs(cos(angle)) + state$b * abs(sin(angle))
}
distances <- abs(1:128 - 64)
draw_shadow <- function(state, t) 40 * (distances <= shadow_length(state, t) / 2)
columns <- sprintf("column[%d]", 1:128)
cuboid <- callback_model(
  init = function(n) {
    uniform <- function(from, to) stats::runif(n, from, to)
    list(l = uniform(20, 100), b = uniform(10, 40), theta = uniform(-pi / 2, pi / 2), omega = uniform(0, 2 * pi))
  },
  log_density = function(y, state, t) {
    gain_within <- cumsum(tapply((y - 20) / 0.36, distances, sum))
    unname(gain_within[pmin(floor(abs(shadow_length(state, t)) / 2), 64) + 1])
  },
  observed = columns, t0 = 0
)
truth <- list(l = 65, b = 23, theta = 0, omega = 0.5)
sums <- lapply(0:9, function(t) stats::setNames(stats::rnorm(128L, draw_shadow(truth, t), 0.6 * sqrt(40)), columns))
show_comparison(
  "2.5.5, a cuboid's shadow",
  compare(cuboid, as_frames(sums, 0), truth, function(state) rep(draw_shadow(state, 9), 40L)), truth,
  "the weighted bootstrap is down to 1 distinct particle; the rest find the truth."
)
cat("The shadows are the same for omega and pi + omega, and for -theta with pi - omega, so omega has four modes.\n")
cat("The means lie between those modes, and only a particle's picture can be right.\n")
