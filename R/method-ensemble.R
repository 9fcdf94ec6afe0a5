# Sets up the ensemble Kalman filter: its replicates, inflation and localisation.

# An ensemble's error comes from this many others. Fewer than the least would tell it too roughly.
ensemble_replicates <- c(least = 10L, most = 20L)

why_no_ensemble <- function(spec) {
  has_callbacks <- !is.null(spec$model$callbacks)
  drawable <- spec$compiled$observed$drawable
  if (has_callbacks && !all(drawable)) {
    "it needs a `simulate` function"
  }
}

ensemble_settings <- function(n, seed, inflation, distance, radius) {
  # The replicates of a large ensemble are as many members again.
  settings <- list(n = check_count(n, "n", limits$particles / 2), seed = check_seed(seed))
  if (!identical(inflation, "auto")) {
    inflation <- check_number(inflation, "inflation", "\"auto\" or a number of at least 1", function(x) x >= 1)
  }
  settings$inflation <- inflation
  if (is.null(distance) != is.null(radius)) {
    stop_reckon("argument", "`distance` and `radius` localise an ensemble together. Give both, or neither.")
  }
  if (!is.null(distance)) {
    settings$distance <- check_distance(distance)
    settings$radius <- check_positive(radius, "radius")
  }
  settings
}

check_no_ensemble_settings <- function(inflation, distance, radius) {
  is_given <- c(inflation = !identical(inflation, "auto"), distance = !is.null(distance), radius = !is.null(radius))
  if (any(is_given)) {
    name <- names(which(is_given))[1L]
    refuse_setting(name, "this filter has no members", "`method = \"ensemble\"`")
  }
}

check_distance <- function(distance) {
  if (inherits(distance, "dist")) distance <- as.matrix(distance)
  is_valid <- is.matrix(distance) && is.numeric(distance) && !anyNA(distance)
  if (!is_valid || any(distance < 0)) {
    stop_argument("distance", "a matrix of numbers that are at least 0", distance)
  }
  distance
}

as_ensemble_spec <- function(spec) {
  settings <- spec$settings
  groups <- ensemble_groups(spec)
  bytes <- gaussian_bytes$per_member_column * length(spec$columns$label)
  spec <- with_fields(spec, extra_bytes = bytes)
  inflation <- if (is.numeric(settings$inflation)) settings$inflation
  taper <- if (!is.null(settings$distance)) ensemble_taper(spec)
  with_request(spec, kind = "ensemble", groups = groups, n = sum(groups), inflation = inflation, taper = taper)
}

# With fewer members than this, the sample covariance of some variables is singular or nearly so.
fewest_members <- function(variables) variables + 2L

# A replicate needs three times that, or its error does not scale to the ensemble's.
fewest_replicate_members <- function(variables) 3L * fewest_members(variables)

# The ensemble's size, and then those of its replicates.
ensemble_groups <- function(spec) {
  n <- spec$settings$n
  observed <- observed_count(spec)
  samples_noise <- !is.null(spec$model$callbacks) && is.null(spec$settings$distance)
  if (n < 2L) stop_argument("n", "at least 2", as.double(n))
  if (samples_noise && n < fewest_members(observed)) {
    stop_reckon(
      "argument", sprintf("`n` must be at least %d for this `callback_model()`, not %d.", fewest_members(observed), n),
      "Raise it, give `distance` and `radius`, or use `particle_filter()`."
    )
  }
  # Format 1 had no `inflation`, sized replicates by the data alone, and gave a small ensemble none.
  is_format_1 <- is.null(spec$settings$inflation)
  variables <- if (is_format_1) observed else max(observed, spec$compiled$carried)
  least_size <- fewest_replicate_members(variables)
  replicates <- min(n %/% least_size, ensemble_replicates[["most"]])
  if (replicates >= ensemble_replicates[["least"]]) {
    return(c(n, rep(n %/% replicates, replicates)))
  }
  if (is_format_1) n else c(n, rep(min(n, least_size), ensemble_replicates[["least"]]))
}

# The taper of each of the cloud's columns for each observed element.
ensemble_taper <- function(spec) {
  columns <- spec$columns
  states <- columns$label[columns$role == "state"]
  distance <- ordered_distance(spec$settings$distance, states, spec$compiled$observed$label)
  state_taper <- gaspari_cohn(distance / spec$settings$radius)

  # A lag is where its state is. Reports have no known place, so they are not tapered.
  owners <- sub("^prev\\((.*), \\d+\\)$", "\\1", columns$label)
  places <- match(owners, states)
  is_forecast <- columns$role == "forecast"
  places[is_forecast] <- nearest_states(distance)
  taper <- state_taper[places, , drop = FALSE]
  taper[is.na(places), ] <- 1
  taper
}

# Each observed element is taken to be at its nearest state, leaving out those that are as near to all.
nearest_states <- function(distance) {
  is_everywhere <- rowSums(distance != distance[, 1L]) == 0
  if (!all(is_everywhere)) distance[is_everywhere, ] <- Inf
  apply(distance, 2L, which.min)
}

ordered_distance <- function(distance, states, observed) {
  if (nrow(distance) != length(states) || ncol(distance) != length(observed)) {
    wanted <- sprintf("%d by %d", length(states), length(observed))
    stop_reckon("argument", sprintf(
      "`distance` must be %s, with a row for each state and a column for each observed variable, not %d by %d.",
      wanted, nrow(distance), ncol(distance)
    ))
  }
  rows <- order_by_labels(rownames(distance), states)
  columns <- order_by_labels(colnames(distance), observed)
  unname(distance[rows, columns, drop = FALSE])
}

# Names that are none of the model's, such as those of places, leave the order as it is.
order_by_labels <- function(given, labels) {
  positions <- match(labels, given)
  if (all(is.na(positions))) {
    return(seq_along(labels))
  }
  if (anyNA(positions)) {
    absent <- labels[is.na(positions)]
    stop_reckon("argument", sprintf("The names of `distance` lack %s.", listing(ticked(absent))))
  }
  positions
}

# The correlation function of Gaspari and Cohn (1999), which is 0 from 2.
gaspari_cohn <- function(z) {
  near <- 1 - 5 / 3 * z^2 + 5 / 8 * z^3 + z^4 / 2 - z^5 / 4
  far <- (2 - z)^4 * (z^2 + 2 * z - 1 / 2) / (12 * z)
  ifelse(z <= 1, near, ifelse(z < 2, far, 0))
}
