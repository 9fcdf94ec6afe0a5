# Objects that each format's release saved must open whole, and go on to the right answers.

expect_exact_filter <- function(fit, rows) {
  exact <- exact_nile(Nile[seq_len(rows)])
  last <- utils::tail(tidy(fit), 1)
  # The Malliavin grid's spacing is no part of its `mcse`.
  slack <- if (glance(fit)$method == "malliavin") 0.05 else 1e-4
  expect_within(last$mean, exact$mean[rows], 4.5 * last$mcse + slack * last$sd)
  expect_within(c(logLik(fit)), exact$loglik, 4.5 * attr(logLik(fit), "mcse") + slack * rows)
}

test_that("each format has its fixtures", {
  expect_true(all(file.exists(test_path("fixtures", sprintf("format-%d.rds", seq_len(format_version))))))
})

paths <- list.files(test_path("fixtures"), "^format-", full.names = TRUE)

for (path in paths) {
  saved <- readRDS(path)
  results <- saved$results

  test_that(paste("the results in", basename(path), "read as they did"), {
    for (name in names(results)) {
      table <- saved$tables[[name]]
      expect_equal(as.data.frame(results[[name]])[names(table)], table, label = name)
      expect_output(print(summary(results[[name]])), "\\d")
      expect_s3_class(ggplot2::ggplot_build(autoplot(results[[name]]))$data[[1]], "data.frame")
    }
  })

  test_that(paste("the models and filters in", basename(path), "go on"), {
    for (model in saved$models) expect_exact_filter(particle_filter(model, early_flows, seed = 1), 30)
    for (fit in Filter(function(x) inherits(x, "reckon_filter"), results)) {
      rows <- nobs(fit)
      expect_exact_filter(update(fit, Nile[rows + 1:2]), rows + 2)
      ahead <- tidy(predict(fit, 1, seed = 1))[1, ]
      expect_within(ahead$mean, exact_nile(Nile[1:rows])$mean[rows], 4.5 * ahead$mcse + 0.05 * ahead$sd)
      expect_equal(nrow(augment(fit)), rows)
      expect_equal(nrow(tidy(quietly(smooth_states(fit, n = if (fit$kind != "gaussian") 200)))), rows)
    }
  })

  test_that(paste("the fits and the checkpoint in", basename(path), "go on"), {
    at_best <- gaussian_filter(example_model("nile"), Nile, params = as.list(coef(results$mle)))
    expect_equal(tidy(predict(results$mle, 2)), tidy(predict(at_best, 2)))
    expect_equal(tidy(profile(results$mle, "sd_flow")), tidy(results$profile), tolerance = 1e-6)
    expect_equal(nrow(simulate(results$iterated, seed = 1)), 100)
    file <- withr::local_tempfile()
    saveRDS(saved$checkpoint, file)
    expect_lt(tasks_share(saved$checkpoint$state), 1)
    fits <- list(update(results$pmmh, iter = 100), checkpointed_fit(file), update(results$smc2, Nile[31:32]))
    Map(fits, c(30, 30, 32), f = function(fit, rows) {
      expect_within(tidy(fit)$mean, nile_posterior(Nile[1:rows])$mean, 4.5 * tidy(fit)$mcse)
    })
    expect_equal(glance(fits[[1]])$n, 1400)
    expect_equal(fits[[2]]$settings$seed, saved$checkpoint$seed)
    expect_equal(nrow(tidy(predict(results$pmmh, 1, n = 400, draws = 8, seed = 1))), 2)
  })

  test_that(paste("the controller and the policy in", basename(path), "go on"), {
    inputs <- c(results$controller$applied, next_input(results$controller))
    exact <- tidy(grid_filter(example_model("extremum"), data.frame(u = inputs, y = c(1.5, 0.4))))[2, ]
    now <- tidy(update(results$controller, 0.4))
    expect_within(now$mean, exact$mean, 4.5 * now$mcse)
    expect_named(next_input(controller(example_model("extremum"), saved$policy, seed = 1)), "u")
  })

  for (name in names(saved$cases)) {
    test_that(paste("the case", name, "in", basename(path), "reads as it did, and goes on"), {
      table <- saved$case_tables[[name]]
      expect_equal(as.data.frame(saved$cases[[name]])[names(table)], table)
      expect_output(print(saved$cases[[name]]), "\\d")
      saved_cases[[name]]$goes_on(saved$cases[[name]])
    })
  }
}

# The first file of format 1 has none of these.
for (path in paths[basename(paths) != "format-1.rds"]) {
  saved <- readRDS(path)

  test_that(paste("a panel with dates, inputs and a change of parameters in", basename(path), "goes on"), {
    exact <- tidy(update(filter_rivers(gaussian_filter), river_rows(10:12)))
    for (name in names(saved$panels)) {
      expect_equal(as.data.frame(saved$panels[[name]]), saved$panel_tables[[name]])
    }
    expect_equal(tidy(update(saved$panels$gaussian, river_rows(10:12))), exact)
    expect_means(update(saved$panels$particle, river_rows(10:12)), exact$mean)
    expect_equal(tidy(smooth_states(saved$panels$gaussian)), tidy(smooth_states(filter_rivers(gaussian_filter))))
  })

  test_that(paste("each fitter's checkpoint in", basename(path), "goes on to the right answer"), {
    best <- optim(c(40, 120), function(x) -nile_loglik(x[1], x[2]), control = list(reltol = 1e-12))
    resume <- function(checkpoint, fit) {
      file <- withr::local_tempfile()
      saveRDS(checkpoint, file)
      fit(checkpoint = file)
    }
    fits <- Map(saved$checkpoints, interruptible_fits[names(saved$checkpoints)], f = function(checkpoints, fit) {
      lapply(checkpoints, resume, fit = fit)
    })
    for (fit in fits$gaussian) expect_within(coef(fit) / best$par, 1, 0.001)
    for (fit in fits$iterated) expect_gt(nile_loglik(coef(fit)[1], coef(fit)[2]), -best$value - 0.2)
    early <- nile_posterior(early_flows)
    for (fit in c(fits$particle_pmmh, fits$nuts)) expect_within(tidy(fit)$mean, early$mean, 4.5 * tidy(fit)$mcse)
    exact <- nile_posterior(Nile[1:60])
    for (fit in fits$smc2) {
      expect_within(tidy(fit)$mean, exact$mean, 4.5 * tidy(fit)$mcse)
      expect_loglik(fit, exact$evidence)
    }
  })

  test_that(paste("the fits by particles in", basename(path), "go on"), {
    longer <- update(saved$results$particle_pmmh, iter = 200)
    expect_equal(glance(longer)$n, 2400)
    expect_within(tidy(longer)$mean, nile_posterior(early_flows)$mean, 4.5 * tidy(longer)$mcse)
    kept <- posterior::as_draws(saved$results$particle_pmmh)
    expect_identical(posterior::as_draws(longer)[1:1000, , ], kept)
    later <- update(saved$results$particle_smc2, Nile[61:70])
    exact <- nile_posterior(Nile[1:70])
    expect_within(tidy(later)$mean, exact$mean, 4.5 * tidy(later)$mcse)
    expect_loglik(later, exact$evidence)
  })
}

test_that("each object would be refused in a newer format", {
  saved <- readRDS(test_path("fixtures", "format-1.rds"))
  results <- saved$results
  newer <- function(x) replace(x, "format_version", format_version + 1L)
  for (result in lapply(results, newer)) {
    for (read in list(print, summary, tidy, glance, as.data.frame, autoplot)) {
      expect_refusal(read(result), "state", "was saved in format", "Update the package")
    }
  }
  for (x in lapply(c(saved$models, list(saved$policy)), newer)) expect_refusal(print(x), "state", "Update the")
  expect_refusal(particle_filter(newer(saved$models$written), 1), "state", "Update the package")
  for (x in lapply(results[c("bootstrap", "smc2", "controller")], newer)) expect_refusal(update(x, 1), "state")
  for (x in lapply(results[c("grid", "mle", "pmmh")], newer)) {
    for (verb in list(predict, smooth_states, nobs)) expect_refusal(verb(x), "state", "Update the package")
  }
})
