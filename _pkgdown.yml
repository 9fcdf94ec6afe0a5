destination: site

template:
  bootstrap: 5

reference:
  - title: Models and data
    contents: [state_space, reckon_language, update.reckon_model, callback_model, example_model, reckon_data]
  - title: Filter and smooth
    contents:
      - reckon_methods
      - particle_filter
      - gaussian_filter
      - grid_filter
      - control_variate_filter
      - update.reckon_filter
      - smooth_states
  - title: Simulate and predict
    contents:
      - simulate.reckon_model
      - simulate.reckon_filter
      - predict.reckon_model
      - quantile.reckon_prediction
      - backtest
      - reckon_backtests
      - simulate_ensemble
      - plot.reckon_ensemble
      - sd_limits
      - transition_density
  - title: Fit parameters
    contents: [fit_mle, fit_bayes, log_likelihood, reckon_panels, reckon_fits, profile.reckon_mle, reckon_parallel]
  - title: Choose inputs
    contents: [controller, control_loop, reckon_policies, reckon_loop_results]
  - title: Integrate and sample
    contents: [mc_expect, mc_sample, reckon_draws, resample_indices]
  - title: Read results
    contents:
      [reckon_results, plot.reckon_estimates, filter_diagnostics, particles, augment.reckon_filter, vcov.reckon_filter]
  - title: The package
    contents: [reckon-package, reckon_saved, reckon_limits]

articles:
  - title: Start here
    navbar: ~
    contents: [reckon, model]
  - title: Case studies
    navbar: Case studies
    contents: [albacore, outbreak]
  - title: Tasks
    navbar: Tasks
    contents: [filters, panels, variance, control]
  - title: Coming from
    navbar: Coming from
    contents: [pomp, kfas, tmb]
