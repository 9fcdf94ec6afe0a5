# Every method of every verb, on every example model. Each result must agree with a long run of the plainest method,
# unless it warns; each refusal must name something that ran.

skip_on_cran()

filters <- c(
  with_each(
    quote(particle_filter(model, data, n, seed = 1)),
    method = c("auto", names(method_table$particle)),
    resample = resampling_schemes[-1], refresh = "move", quasi = TRUE, rescue = TRUE
  ),
  with_each(quote(control_variate_filter(model, data, n, seed = 1)), method = c("statistical", "second_order", "none"))
)
kernels <- with_each(quote(particle_filter(model, data, n, seed = 1)), refresh = refresh_methods[2:5])
grids <- with_each(quote(grid_filter(model, data, seed = 1)), method = c("exact", "malliavin"))
gaussians <- with_each(quote(gaussian_filter(model, data, seed = 1)), method = c(moment_methods, "ensemble"))

# Methods that approximate get a slack, in their own sds: a kernel has a width, a grid a spacing, and a Gaussian filter
# warns from about one sd.
slacks <- rep(c(0, 0.5, 0.1, 1.5), lengths(list(filters, kernels, grids, gaussians)))

for (name in example_model()) {
  case <- example_case(name)

  test_that(paste("every way to look ahead agrees on", name), {
    reference <- tidy(predict(case$model, newdata = case$rows, n = 10 * case$n, seed = 2))
    calls <- c(
      with_each(quote(predict(model, newdata = rows, n = n, seed = 1)), method = prediction_methods),
      quote(simulate_ensemble(model, data = rows, n = n, seed = 1)),
      quote(simulated_means(simulate(model, n, seed = 1, data = rows)))
    )
    expect_agreement(case, calls, reference)
  })

  test_that(paste("both transition densities agree on", name), {
    calls <- with_each(quote(density_at_peak(model, rows)), method = c("malliavin", "kernel"))
    kernel <- attempt(calls[[2]], case)$estimates
    # The kernel is the reference, and flattens a peak by a few percent.
    expect_outcomes(case, calls, function(outcome, i) {
      if (i == 1) expect_lt(disagreement(outcome$estimates, kernel, 0.05), 1, label = outcome$label)
    })
  })

  test_that(paste("every filter agrees on", name), {
    expect_agreement(case, c(filters, kernels, grids, gaussians), case$filtered, slacks)
  })

  test_that(paste("every smoother agrees on", name), {
    smooth <- quote(smooth_states(particle_filter(model, data, n, "bootstrap", seed = 1)))
    reference <- attempt(with_each(`[[<-`(smooth, "n", 20 * case$n), method = "genealogy")[[1]], case)$estimates
    expect_agreement(case, with_each(smooth, method = c("backward", "fixed_lag", "genealogy")), reference)
    expect_agreement(case, list(quote(smooth_states(particle_filter(model, data, n, seed = 1)))), reference)
  })

  test_that(paste("every way to fit agrees with a grid of likelihoods on", name), {
    case <- with_likelihood_grid(case)
    bayes <- quote(fit_bayes(model, data, !!priors, iter, 1, warmup = iter / 2, n = n / 10, seed = 1))
    expect_agreement(case, with_each(bayes, method = c("pmmh", "smc2")), case$posterior, 0.1)
    mle <- quote(fit_mle(model, data, free, n = n / 4, iter = 10, seed = 1))
    expect_outcomes(case, with_each(mle, method = c("gaussian", "iterated")), function(outcome, i) {
      expect_gt(case$height(outcome$estimates$estimate), -qchisq(0.95, 1) / 2, label = outcome$label)
    })
  })

  test_that(paste("every policy runs live and in a loop on", name), {
    case <- with_policies(case)
    live <- lapply(case$policies, function(policy) {
      bquote(update(controller(model, .(policy), n, seed = 1), data))
    })
    expect_agreement(case, live, case$filtered)
    loops <- lapply(case$policies, function(policy) {
      bquote(control_loop(model, .(policy), 3, 2, .(case$loss), n / 4, seed = 1))
    })
    expect_outcomes(case, loops, function(outcome, i) {
      table <- outcome$estimates
      expect_equal(table$.loss, (table[[case$states[1]]] - table[[case$model$inputs[1]]])^2, label = outcome$label)
    })
  })
}
