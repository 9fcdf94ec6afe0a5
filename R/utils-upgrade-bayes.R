# From format 1 to format 2, for fits by Bayesian inference.

upgrade_bayes <- function(fit) fit

upgrade_bayes_checkpoint <- function(checkpoint) checkpoint
