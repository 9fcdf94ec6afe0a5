# Control variates, from each batch's moments. A scheme takes a list of batches' sums of products and the
# positions of the controls, and gives a column of coefficients for each element of the integrand.

least_squares <- function(products, controls) {
  spread <- sqrt(pmax(diag(products)[controls], 1e-300))
  decomposition <- qr(products[controls, controls, drop = FALSE] / tcrossprod(spread), tol = 1e-12)
  coefficients <- qr.coef(decomposition, products[controls, -controls, drop = FALSE] / spread) / spread
  replace(coefficients, is.na(coefficients), 0)
}

# Steepest descent on standardised controls, each step as long as is best.
gradient_steps <- function(products, controls) {
  spread <- sqrt(pmax(diag(products)[controls], 1e-300))
  curvature <- products[controls, controls, drop = FALSE] / tcrossprod(spread)
  pull <- products[controls, -controls, drop = FALSE] / spread
  coefficients <- 0 * pull
  for (step in 1:200) {
    descent <- pull - curvature %*% coefficients
    bend <- pmax(colSums(descent * (curvature %*% descent)), 1e-300)
    coefficients <- coefficients + descent * rep(0.9 * colSums(descent^2) / bend, each = length(controls))
  }
  coefficients / spread
}

control_schemes <- list(
  regression = function(batches, controls) least_squares(Reduce(`+`, batches), controls),
  first_order = function(batches, controls) gradient_steps(Reduce(`+`, batches), controls),
  second_order = function(batches, controls) Reduce(`+`, lapply(batches, least_squares, controls)) / length(batches),
  two_stage = function(batches, controls) least_squares(Reduce(`+`, batches), controls)
)

controlled_estimate <- function(moments, counts, spec) {
  size <- nrow(moments$means)
  controls <- length(spec$integrand$labels) + seq_along(spec$integrand$means)
  products <- lapply(seq_along(counts), function(b) matrix(moments$squares[, b], size))
  if (!all(is.finite(moments$squares))) stop_reckon("nan", "The integrand or a control is infinite for some draws.")
  check_control_means(moments, counts, controls, spec$integrand$means)
  pilot <- if (spec$scheme == "two_stage") 1:4
  kept <- setdiff(seq_along(counts), pilot)
  residuals <- vapply(kept, FUN.VALUE = numeric(2L * (size - length(controls))), function(b) {
    coefficients <- control_schemes[[spec$scheme]](products[pilot %||% -b], controls)
    combination <- rbind(diag(ncol(coefficients)), -coefficients)
    gaps <- moments$means[, b] - replace(numeric(size), controls, spec$integrand$means)
    c(gaps %*% combination, pmax(colSums(combination * (products[[b]] %*% combination)), 0))
  })
  first <- seq_len(nrow(residuals) / 2L)
  pooled_estimate(
    list(means = residuals[first, , drop = FALSE], squares = residuals[-first, , drop = FALSE]), counts[kept]
  )
}

# A wrong mean would shift the estimate and leave `mcse` as small as ever.
check_control_means <- function(moments, counts, controls, means) {
  diagonal <- (controls - 1L) * nrow(moments$means) + controls
  seen <- pooled_estimate(
    list(means = moments$means[controls, , drop = FALSE], squares = moments$squares[diagonal, , drop = FALSE]), counts
  )
  for (i in which(abs(seen$mean - means) > 6 * seen$mcse + 1e-9 * abs(means))) {
    warn_reckon("controls", sprintf(
      "`means[%d]` is %s, but that control's draws have mean %s. The estimate is wrong if `means` is.",
      i, show_numbers(means[i]), show_estimate(seen$mean[i], seen$mcse[i])
    ))
  }
}
