# Control variates, from each batch's sums of products. The outputs are the elements of the integrand and then the
# controls, whose positions are `controls`. Coefficients have a row for each control and a column for each element.

# The normal equations on standardised controls: their `hessian`, its `right_sides`, and the controls' `scales`.
normal_equations <- function(products, controls) {
  squares <- diag(products)[controls]
  scales <- sqrt(pmax(squares, 1e-300))
  among_controls <- products[controls, controls, drop = FALSE]
  with_integrand <- products[controls, -controls, drop = FALSE]
  list(
    hessian = among_controls / tcrossprod(scales),
    right_sides = with_integrand / scales,
    scales = scales
  )
}

# A control that the others determine gets no weight.
least_squares <- function(products, controls) {
  equations <- normal_equations(products, controls)
  decomposition <- qr(equations$hessian, tol = 1e-12)
  standardised <- qr.coef(decomposition, equations$right_sides)
  standardised[is.na(standardised)] <- 0
  standardised / equations$scales
}

pooled_least_squares <- function(batches, controls) {
  least_squares(Reduce(`+`, batches), controls)
}

pooled_descent <- function(batches, controls) {
  equations <- normal_equations(Reduce(`+`, batches), controls)
  standardised <- .Call(C_engine_steepest_descent, equations$hessian, equations$right_sides)
  standardised / equations$scales
}

mean_least_squares <- function(batches, controls) {
  each <- lapply(batches, least_squares, controls)
  Reduce(`+`, each) / length(each)
}

# Each gives the coefficients from a list of batches' products.
control_schemes <- list(
  regression = pooled_least_squares,
  first_order = pooled_descent,
  second_order = mean_least_squares,
  two_stage = pooled_least_squares
)

# The batches that `"two_stage"` fits and then sets aside.
pilot_batches <- 1:4

controlled_estimate <- function(moments, counts, spec) {
  if (!all(is.finite(moments$squares))) {
    stop_reckon("nan", "The integrand or a control is infinite for some draws.")
  }
  exact_means <- spec$integrand$means
  elements <- length(spec$integrand$labels)
  controls <- elements + seq_along(exact_means)
  check_control_means(moments, counts, controls, exact_means)
  kept <- seq_along(counts)
  products <- lapply(kept, function(batch) {
    matrix(moments$squares[, batch], max(controls))
  })
  centred_means <- moments$means - c(numeric(elements), exact_means)
  fit_coefficients <- control_schemes[[spec$scheme]]
  has_pilot <- spec$scheme == "two_stage"
  if (has_pilot) {
    kept <- kept[-pilot_batches]
  }
  means <- matrix(0, elements, length(kept))
  squares <- means
  for (i in seq_along(kept)) {
    batch <- kept[i]
    others <- if (has_pilot) pilot_batches else -batch
    coefficients <- fit_coefficients(products[others], controls)
    combination <- rbind(diag(elements), -coefficients)
    means[, i] <- centred_means[, batch] %*% combination
    weighted_products <- products[[batch]] %*% combination
    squares[, i] <- colSums(combination * weighted_products)
  }
  residuals <- list(means = means, squares = pmax(squares, 0))
  pooled_estimate(residuals, counts[kept])
}

# A wrong mean would shift the estimate and leave `mcse` as small as ever. Six standard errors make a false alarm rare
# even among hundreds of controls.
check_control_means <- function(moments, counts, controls, exact_means) {
  outputs <- nrow(moments$means)
  diagonal <- (controls - 1L) * outputs + controls
  own <- list(
    means = moments$means[controls, , drop = FALSE],
    squares = moments$squares[diagonal, , drop = FALSE]
  )
  seen <- pooled_estimate(own, counts)
  errors <- abs(seen$mean - exact_means)
  margins <- 6 * seen$mcse + 1e-9 * abs(exact_means)
  for (i in which(errors > margins)) {
    warn_reckon("controls", sprintf(
      "`means[%d]` is %s, but that control's draws have mean %s. The estimate is wrong if `means` is.",
      i,
      show_numbers(exact_means[i]),
      show_estimate(seen$mean[i], seen$mcse[i])
    ))
  }
}
