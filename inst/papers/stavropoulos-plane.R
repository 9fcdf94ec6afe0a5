# Stavropoulos (1998), 4.4.2: following an optimum in the plane, with no noise in the observations.
#
# His results are figure 4.7. His text says that beta settles below 1, that the ratio which tests equation 4.3 stays
# near 1, and that the rate of loss is lower in the third case than in the first. His own calculation, on points round a
# circle, is done again here in plain R, beside the package's mode policy with very little noise.

source("common.R")

cases <- list(
  list(start = diag(2), drift = diag(2)),
  list(start = 2 * diag(2), drift = 2 * diag(2)),
  list(start = diag(2), drift = rbind(c(1, 0.8), c(0.8, 1)))
)
settled <- 11:100
loops <- 100L
angles <- 2 * pi * (1:100) / 100
unit_circle <- cbind(cos(angles), sin(angles))

# One loop by equation 4.5. Gives its mean loss, and the mean of the loss that equation 4.3 expects beyond the drift's.
circle_loop <- function(case) {
  optimum <- c(0, 0)
  input <- c(0, 0)
  points <- rbind(input)
  mass <- 1
  loss <- numeric(100L)
  carried <- numeric(100L)
  for (t in 1:100) {
    root <- chol(if (t == 1L) case$start else case$drift)
    optimum <- optimum + c(stats::rnorm(2L) %*% root)
    loss[t] <- sum((optimum - input)^2)
    circle <- sweep(sqrt(loss[t]) * unit_circle, 2L, input, `+`)
    to <- circle %*% solve(root)
    from <- points %*% solve(root)
    squares <- outer(rowSums(to^2), rowSums(from^2), `+`) - 2 * tcrossprod(to, from)
    mass <- proportions(c(exp(-squares / 2) %*% mass))
    points <- circle
    best <- which.max(mass)
    input <- circle[best, ]
    carried[t] <- 2 * loss[t] * (1 - sum(mass * cos(angles - angles[best])))
  }
  c(loss = mean(loss[settled]), carried = mean(carried[settled - 1L]))
}

set.seed(1)
mode <- policy_mode(c(u1 = "x[1]", u2 = "x[2]"))
show_table("The rate of loss over steps 11 to 100, in 100 loops", rows_for(seq_along(cases), function(i) {
  case <- cases[[i]]
  drift_loss <- sum(diag(case$drift))
  circles <- replicate(loops, circle_loop(case))
  excess <- circles["loss", ] - drift_loss
  table <- tidy(quietly(control_loop(
    example_model("extremum_2d"), mode, 100, loops, method = "guided", params = c(case, noise_sd = 0.05), seed = 1
  )))
  table <- table[table$time %in% settled, ]
  ours <- tapply(table$.loss, table$replicate, mean)
  data.frame(
    case = i, rate = mean(ours), mcse = standard_error(ours), beta = 1 - drift_loss / mean(ours),
    circle_rate = mean(circles["loss", ]), circle_mcse = standard_error(excess),
    circle_beta = mean(circles["carried", ]) / mean(circles["loss", ]),
    ratio = mean(excess) / mean(circles["carried", ]),
    ratio_mcse = standard_error(excess - circles["carried", ]) / mean(circles["carried", ]), printed_ratio = 1
  )
}))
