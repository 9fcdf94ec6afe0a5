#' The model language
#'
#' A block is R syntax that runs from top to bottom, as R would run it, for every particle.
#' `~` draws, or in `observe` scores, and `<-` computes.
#'
#' @section Names:
#' The names set in `init` are the states, except loop counters and names that start with a dot. A
#' state that `step` leaves alone is an unknown constant. Other names that a block sets are its own
#' temporaries; one that is never read, beside a state that never changes, gives a warning.
#' Names left of `~` in `observe` are data columns; later lines may use them, and a
#' missing value is then integrated over.
#'
#' A block may also read its `params` and `inputs`, and `t`, `dt` and `pi`. Any other name is an
#' error, so nothing is picked up from your workspace. `T`, `c`, `beta` and `gamma` are ordinary
#' names; `time` and `sim` are kept for results.
#'
#' `prev(x)` is a state's value before the current step began, and `prev(x, k)` its value `k` steps
#' ago, or its initial value before that. With `dt`, these steps are sub-steps.
#'
#' `prev(u)` and `prev(u, k)` of an input are what it was that many steps ago, and in `observe` or a
#' loss that many rows ago. So with `dt`, `prev(u)` is the input at the sub-step's start.
#'
#' `prev(y)` of an observed variable is its value in the previous row, integrated over if it was
#' missing. Without `dt`, every step then needs a row.
#' `init` may set `y` to give the value before the first row, and must if `observe` reads
#' `prev(y)` of a vector. Otherwise that value is 0, and a filter conditions on the first
#' observations instead of scoring them.
#'
#' @section Expressions:
#' | Kind | Functions |
#' |---|---|
#' | Arithmetic | `+`, `-`, `*`, `/`, `^`, `%%`, `%/%` |
#' | Logic | comparisons, `!`, and, or, `ifelse`, `if` and `else`, `any`, `all`, `%in%` |
#' | Missing values | `is.na`, `is.finite`; an observed name is `NA` where its datum is |
#' | Rounding | `abs`, `sign`, `floor`, `ceiling`, `trunc`, `round` (to whole numbers) |
#' | Bounds | `pmin`, `pmax`, `min`, `max` |
#' | Powers | `sqrt`, `exp`, `expm1`, `log`, `log2`, `log10`, `log1p`, `lgamma` |
#' | Angles | `sin`, `cos`, `tan`, their inverses, `atan2`, and the hyperbolic forms |
#' | Probabilities | `plogis`, `qlogis`, `pnorm`, `qnorm`, `lchoose`, `lbeta` |
#' | Densities | `dnorm`, `dlnorm`, `dgamma`, `dbeta`, `dexp`, `dweibull`, `dpois`, `dbinom`, `dnbinom` |
#' | Vectors | `c`, `:`, `seq_len`, `seq_along`, `numeric`, `rep`, `rev`, `length`, `as.numeric` |
#' | Totals | `sum`, `prod`, `mean`, `cumsum`, `rowSums`, `colSums` |
#' | Matrices | `%*%`, `matrix`, `cbind`, `rbind`, `diag`, `t`, `drop`, `nrow`, `ncol` |
#' | | `outer`, `solve`, `chol` |
#' | Curves | `periodic_basis(t, k, period = 1)`, `lookup(table, i, j)` |
#'
#' Vectors have fixed lengths, and `for` runs over a fixed range; either may come from a parameter.
#' Elements are reported as `x[1]` and `x[1,2]`. An index is a position or a name. It may be a state
#' or depend on `t`, as in `P[regime, ]`. A parameter in which a state picks among more than 256
#' elements is read as a table, at a cost that does not grow with its size unless it is being fitted.
#' A logical index may vary within a total, as in `sum(x[x > 0])`, and on both sides of `<-`, as in
#' `x[x < 0] <- -x[x < 0]`.
#'
#' `periodic_basis()` gives `k` cubic B-splines that sum to 1, the first of which peaks at `t = 0`.
#' `lookup()` reads a vector or matrix linearly between whole indices, and is an error outside them.
#'
#' `while` may make 100 passes, and every particle pays for them all. A condition such as
#' `i < 20 && error > 1e-8`, where `i` counts the passes, states another number.
#'
#' Your own functions are inlined if their bodies stay inside the language. They see their
#' arguments, and the parameters, inputs, `t` and `dt`. The model keeps their source.
#'
#' A `NaN` that reaches a state or a score is an error that gives its line, its time and the values
#' there. One in a branch that is not taken does no harm.
#'
#' @section Distributions:
#' These exist only right of `~`, and take R's argument names, meanings and defaults. Vector
#' arguments give independent draws. Zero spread is a point mass, whose value has probability 1.
#'
#' | Kind | Distributions |
#' |---|---|
#' | Real | `normal(mean, sd)`, `student_t(df, location, scale)`, `cauchy(location, scale)` |
#' | | `laplace(location, scale)`, `uniform(min, max)` |
#' | Positive | `lognormal(meanlog, sdlog)`, `exponential(rate)`, `gamma(shape, rate)` |
#' | | `weibull(shape, scale)`; `gamma_noise(sd)`, an increment of mean `dt` and variance `sd^2 * dt` |
#' | Shares | `beta(shape1, shape2)` |
#' | Counts | `poisson(lambda)`, `binomial(size, prob)`, `neg_binomial(size, mu)`, `bernoulli(prob)` |
#' | Clustered counts | `beta_binomial(size, prob, rho)`, where `rho` is the correlation between trials |
#' | Choices | `categorical(prob)`, from 1 to `length(prob)`; `multinomial(size, prob)` |
#' | Exits | `euler_multinomial(size, rate)`: how many leave by each competing route within `dt` |
#' | Joint | `mvnormal(mean, cov)`, where `cov` may be singular; `dirichlet(alpha)` |
#' | Angles | `wrapped_normal(mean, sd)`, which makes its variable an angle in every summary |
#' | Mixtures | `mixture(weights, dist, dist, ...)`; each element picks its own, unless one is joint |
#'
#' `gamma()` also takes `scale` for `rate`, and `neg_binomial()` takes `prob` for `mu`.
#' As in R, `prob` for a choice is scaled to sum to 1. A joint draw may be split, as in
#' `c(a, b) ~ mvnormal(m, S)`, and a partly missing row scores its marginal.
#' `euler_multinomial()` takes a vector of sizes with a matrix of rates, and gives a row for each.
#'
#' `truncated(dist, lower, upper)` keeps a distribution within its bounds, ends included.
#' `censored(dist, lower, upper)` moves what lies beyond a bound onto it, so a censored datum is
#' entered as the bound. `rounded(dist)` gives whole numbers. They nest, and take any of the first
#' four kinds, and mixtures of those.
#'
#' `y ~ log_density(expr)` scores anything else, where `expr` may use `y`. With
#' `log_density(expr, draw = dist)` it can be simulated too.
#'
#' @section Continuous time:
#' `flow` replaces `step`, and sets increments. `dW(i)` is the `i`-th independent Wiener increment of
#' an Ito equation, and needs the model to have a `dt`.
#'
#' ```r
#' flow = {
#'   d(x) <- v * dt
#'   d(v) <- -(x + damping * v) * dt + sigma * dW(1)
#'   d(drug) <- -k * drug * dt + impulse(dose) / volume
#' }
#' ```
#'
#' * `solver = "euler"` is the Euler-Maruyama method. It warns if a trial of a few paths finds `dt` too long.
#' * `"rk4"` is the Runge-Kutta method of order 4, over sub-steps of `dt`.
#' * `"adaptive"` chooses its steps to meet `tolerance`, by the method of Dormand and Prince (1980). It changes to a
#'   Rosenbrock method (Hairer and Wanner 1996) once a particle's equations are stiff.
#'
#' The last two need each increment to be a rate times `dt`, and any noise, which is drawn once for
#' each sub-step. They stop at every change of an input, and `"adaptive"` also wherever a comparison
#' or rounding of `t` changes. It may step over a narrow smooth peak in `t`, unless `dt` is as short.
#' Its reported values are those at a step's end.
#'
#' `impulse(dose)` is added once at each time where the input `dose` is not `NA`, just after that
#' time's observations.
#'
#' @section Events:
#' `jump(rate, S = -1, I = 1)` is an event: its rate, and then what it adds to some states. Rates may
#' depend on time, inputs and states that `d()` moves.
#'
#' A vector of rates is as many events. Each changes its own element of a state of that length, or a
#' state with one element; or a matrix gives a column of amounts for each. Elements are named as in
#' `` `S[i]` = -1 ``.
#'
#' * `jumps = "exact"` simulates each event in turn (Gillespie 1977). Rates that vary with time are met exactly, by
#'   thinning (Lewis and Shedler 1979). Those that cannot be bounded, or follow a `d()` line, are solved to `tolerance`.
#' * `"leap"` draws all the events of a sub-step at once. Events that take from the same count compete for it.
#' * `"diffusion"` replaces the events by the chemical Langevin equation (Gillespie 2000).
#' * `"mean"` replaces them by the differential equation of their mean rates.
#'
#' An event whose rate is 0 when a state is 0 never takes that state below 0 in a leap, or in the
#' diffusion by Euler's method. The diffusion may take other states below 0, such as a total of cases.
#' A draw that only an amount reads is made for each exact event.
#'
#' Gaussian filters use the diffusion, and for exact events its linear noise approximation (Fearnhead,
#' Giagos and Sherlock 2014). Methods that need the step's density or derivatives refuse exact events
#' and the adaptive solver; [update()][update.reckon_model()] gives the same model with fixed steps.
#'
#' @references
#' Dormand, J. R. and Prince, P. J. (1980). A family of embedded Runge-Kutta formulae. *Journal of
#' Computational and Applied Mathematics*, 6, 19-26.
#'
#' Fearnhead, P., Giagos, V. and Sherlock, C. (2014). Inference for reaction networks using the linear
#' noise approximation. *Biometrics*, 70, 457-466.
#'
#' Gillespie, D. T. (1977). Exact stochastic simulation of coupled chemical reactions. *Journal of
#' Physical Chemistry*, 81, 2340-2361.
#'
#' Gillespie, D. T. (2000). The chemical Langevin equation. *Journal of Chemical Physics*, 113, 297-306.
#'
#' Hairer, E. and Wanner, G. (1996). *Solving Ordinary Differential Equations II*. Springer.
#'
#' Lewis, P. A. W. and Shedler, G. S. (1979). Simulation of nonhomogeneous Poisson processes by thinning. *Naval
#' Research Logistics Quarterly*, 26, 403-413.
#'
#' @section Blocks built by code:
#' In place of a block, give a quoted expression or a list of them. Within one, `!!` and `!!!` insert
#' values and code.
#'
#' @name reckon_language
#' @examples
#' shrink <- function(x, by) x / (1 + by * x)
#' noise <- quote(lognormal(log(shrink(r * size, crowding)), 0.1))
#' model <- state_space(
#'   init = {
#'     size <- c(5, 50)
#'   },
#'   step = {
#'     size ~ !!noise
#'   },
#'   observe = {
#'     count ~ censored(poisson(sum(size)), upper = 150)
#'   },
#'   params = list(r = c(1.5, 1.2), crowding = 0.004)
#' )
#' simulate(model, seed = 1, times = 1:4)
NULL
