# Stavropoulos (1998), 5.4.3: the mode policy under each filter when the variances are unknown, in 50 loops.
#
# His results are figure 5.2, and his text says that all the filters do well and none stands out. `known` is the rate
# under an exact filter that knows the variances. He could not integrate the precisions out (5.3.4), as he conditions
# on the last state alone. Given a particle's whole path they are conjugate, which is the last row of each setting.

source("common.R")

settings <- data.frame(
  drift_sd = c(1, 1, 1, 2, 2), noise_sd = c(0.1, 1, 2, 1, 2), known = c(2.462, 3.087, 3.796, 10.191, 10.884)
)
filters <- list(
  ordinary = list(method = "bootstrap", refresh = "smooth"),
  MCMC = list(method = "metropolis", refresh = "smooth"),
  stratified = list(method = "stratified", refresh = "smooth"),
  conjugate = list(method = "conjugate")
)

show_table("The rate of loss over 100 steps, and over the last 50", rows_for(seq_len(nrow(settings)), function(i) {
  setting <- settings[i, ]
  truth <- example_model("extremum")
  truth$params <- as.list(setting[c("drift_sd", "noise_sd")])
  # As in the thesis, a precision of 100 has a prior to match.
  prior <- if (setting$noise_sd < 1) list(noise_shape = 1000, noise_rate = 10)
  rows_for(names(filters), function(filter) {
    loop <- list(example_model("extremum_variances"), policy_mode(c(u = "x")), 100, 50, truth = truth, params = prior)
    loops <- quietly(do.call(control_loop, c(loop, filters[[filter]], seed = 1)))
    table <- tidy(loops)
    table <- table[table$time > 50, ]
    late <- tapply(table$.loss, table$replicate, mean)
    data.frame(setting, filter, glance(loops)[c("rate", "mcse")], late = mean(late), late_mcse = standard_error(late))
  })
}))
