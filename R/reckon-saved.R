#' Saving models, fits and controllers
#'
#' Every object is a plain list that [saveRDS()] keeps whole. It holds a model's source and no compiled code, so it
#' opens on any machine. What one release has saved opens in every later one, reads as it did, and can be carried on.
#' Its stored results never change, though the random numbers with which it goes on may.
#'
#' Each object has a `format_version`. Version 0.1.0 wrote format 1, and this version writes format 2. A function that
#' is given an older object upgrades its own copy, and one that is given a newer object refuses it. Read results through
#' [tidy()][reckon_results] and the other methods, as the fields below may be regrouped by a later format.
#'
#' @section Format 2:
#' | Object | Field | Holds |
#' |---|---|---|
#' | model | `blocks`, `params` | the source of each block, and the parameters' values |
#' | filter | `kind`, `model`, `params`, `settings` | what was asked for; `settings$method` is the method that ran |
#' | | `params`, attribute `by_series` | any values that differ by series, by element and then by label |
#' | | `batches` | the rows of each call, with `params` and `inputs` where they changed |
#' | | `clock`, `columns` | how times are read, and the label and role of each variable |
#' | | `series` | one element for each series |
#' | each series | `history` | the results by time, in chunks: `timestamps`, `ess`, `loglik`, `summaries`, `clouds` |
#' | | `cloud`, `belief`, `grid`, `support` | the last estimate, from which the filter goes on |
#' | | `loglik_variance`, `replicates` | the log-likelihood's error, and any smaller runs that give it |
#' | | `blocks`, `by_runs` | a block filter's families, and its log-likelihood's variance by runs of particles |
#' | | `past` | the whole schedule, for a method that runs all its rows again |
#' | smoother, prediction | `series`, `batches` | results as for a filter, and the data that its plot draws |
#' | fit of parameters | `problem`, `settings` | the model, its data and what was asked for, beside the results |
#' | | `params` | by maximum likelihood, all the parameters at the estimates |
#' | with `per_series` | `space$panel`, or `panel` if Bayesian | the series, and which parameters differ by them |
#' | | `covariance_factors` | by maximum likelihood, the covariance as a shared factor and one for each series |
#' | controller | `fit`, `policy` | a filter with its latest estimate, and the policy's source |
#' | checkpoint | `identity`, `state` | what the fit was asked to do, and each unfinished task |
#'
#' @name reckon_saved
NULL
