# From format 1 to format 2, for fits by maximum likelihood.

upgrade_mle <- function(fit) fit

upgrade_mle_checkpoint <- function(checkpoint) checkpoint
