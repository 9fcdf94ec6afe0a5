# Iterated filtering (IF2; Ionides and others 2015). The free parameters become states that take a small random step
# at each row, and the swarm that one pass leaves starts the next.

# The model with the line's coordinates and the free elements as further columns. The sizes of the steps are further
# parameters, and `init` reads the swarm.
swarm_model <- function(compiled, space, count) {
  size <- length(space$owner)
  block <- function(stage, moves, carries) {
    ctx <- new_algebra(stage$name)
    own <- import_stage(ctx, stage)
    line <- source_nodes(ctx, "state", size, compiled$carried)
    values <- source_nodes(ctx, "state", length(space$positions), compiled$carried + size)
    if (any(moves)) {
      steps <- graph_parameters(ctx$graph, count, numeric(size))
      line[moves] <- derive(ctx, quote(v + step * rnormal(v)), v = line[moves], step = steps[moves])
      values <- free_nodes(ctx, space, line)
    }
    nodes <- needed_nodes(ctx$graph, own)
    free <- nodes$op == "parameter" & (nodes$tag + 1L) %in% space$positions
    own <- substituted(ctx, own, nodes$id[free], values[match(nodes$tag[free] + 1L, space$positions)])
    as_stage(ctx, c(own[carries], line, values))
  }
  kept <- compiled$rewritten[compiled$rewritten <= compiled$carried]
  added <- size + length(space$positions)
  roams <- used_after_init(compiled, space)
  list(
    roams = roams, init = block(compiled$stages$init, rep(TRUE, size), TRUE),
    system = list(
      columns = compiled$carried + added, carried = compiled$carried + added, scores = TRUE,
      step = block(compiled$stages$step, FALSE, TRUE), written = c(kept, compiled$carried + seq_len(added)) - 1L,
      observe = block(compiled$stages$score, roams, seq_len(length(kept) + 1L))
    )
  )
}

# For each coordinate, whether anything but `init` reads it.
used_after_init <- function(compiled, space) {
  read <- unlist(lapply(compiled$stages[c("step", "score")], function(stage) {
    nodes <- needed_nodes(stage$graph, stage$outputs)
    nodes$tag[nodes$op == "parameter"] + 1L
  }))
  used <- space$positions %in% read
  for (members in space$simplexes) used[members] <- any(used[members])
  used[space$owner]
}

# Gives a function that takes a swarm through all the series, with steps that add up to these `sizes` over the rows.
# It gives the new `swarm` and the `loglik`.
swarm_pass <- function(problem, space, threads) {
  spec <- new_spec(problem$model, problem$params, "filter", problem$settings, threads)
  flat <- parameter_vector(problem$params)
  model <- derived(spec$compiled, paste("swarm", rlang::hash(space)), swarm_model(spec$compiled, space, length(flat)))
  request <- replace(spec$request, c("forgiving", "follows_families"), list(TRUE, FALSE))
  blank <- new_algebra("init")
  request$model <- c(model$system, list(angles = logical(model$system$columns), init = as_stage(blank, rep(blank$zero, model$system$carried))))
  rows <- sum(vapply(problem$schedules, function(schedule) sum(!schedule$skipped), 0L))
  columns <- spec$compiled$carried + seq_along(space$owner)
  function(swarm, sizes, stream) {
    request$model$parameters <- c(
      flat, sizes / sqrt(if (rows > 0L) ifelse(model$roams, rows, length(problem$schedules)) else 1)
    )
    loglik <- 0
    for (label in names(problem$schedules)) {
      schedule <- problem$schedules[[label]]
      own <- substream(stream, label)
      states <- cbind(matrix(0, spec$settings$n, spec$compiled$carried), swarm, matrix(0, spec$settings$n, length(space$positions)))
      cloud <- list(steps_taken = 0, rows_seen = 0, particles = .Call(C_engine_evaluate, list(
        stage = model$init, parameters = request$model$parameters, step_inputs = c(schedule$start), states = states,
        path = request$path, stream = own
      )))
      run <- list(schedule = schedule, stream = own, saved = list(cloud = with_families(cloud, spec$settings$n)))
      result <- call_engine(spec, .Call(C_engine_filter, request, list(run), NULL))$results[[1L]]
      loglik <- loglik + sum(result$loglik)
      parents <- resample_logs(
        result$state$cloud$log_weights %||% numeric(spec$settings$n), spec$settings$n, "systematic", substream(own, "swarm")
      )
      swarm <- result$state$cloud$particles[parents, columns, drop = FALSE]
    }
    list(swarm = swarm, loglik = loglik)
  }
}

surface_rounds <- 5L

# A unit takes `iter` passes, then fits a quadratic to the log-likelihood a few times, and then measures it.
iterated_stepper <- function(shared, threads) {
  space <- shared$space
  pass <- if (shared$iter > 0L) swarm_pass(shared$problem, space, threads)
  likelihood <- likelihood_of(shared$problem, threads)
  flats <- free_flats(space, shared$problem$params)
  function(unit, deadline) {
    unit$step <- unit$step + 1
    stream <- as_stream(shared$seed, "start", unit$index, unit$step)
    heights <- function(points) {
      flats <- flats(points)
      vapply(seq_len(nrow(flats)), function(i) sum(likelihood(flats[i, ], substream(stream, i))), 0)
    }
    if (unit$step <= shared$iter) {
      # Over a pass the steps add up to a whole scale at first, and to a fiftieth at last.
      sizes <- unit$scales * 0.02^((unit$step - 1) / max(shared$iter - 1, 1))
      passed <- pass(
        unit$swarm %||% matrix(unit$point, shared$problem$settings$n, length(unit$point), byrow = TRUE), sizes, stream
      )
      unit[c("swarm", "point", "trace")] <- list(
        passed$swarm, colMeans(passed$swarm), rbind(unit$trace, c(passed$loglik, colMeans(passed$swarm)))
      )
    } else if (unit$step < unit$steps) {
      unit$swarm <- NULL
      unit <- refit_surface(unit, heights, new_generator(stream$seed, stream$labels))
    } else {
      unit <- c(unit, measured_loglik(shared$problem, likelihood, c(flats(unit$point)), stream))
    }
    unit
  }
}

# Measures the log-likelihood at pairs of points about a standard error apart, and takes Newton's step on their
# quadratic. The `root` of that spread is learnt from round to round.
refit_surface <- function(unit, heights, generator) {
  size <- length(unit$point)
  root <- unit$root %||% diag(unit$scales / 20, size)
  half <- generator$normal(20L + 3L * (size + 1L) * (size + 2L) %/% 2L, size)
  # Wide enough to rise above the noise, and no wider, as the surface is not quite a quadratic.
  reach <- min(max(3 * sqrt(unit$roughness %||% 1), 0.6), 2.2)
  design <- rbind(half, -half) * reach * rep(c(1, 0.4, 1), length.out = nrow(half)) / sqrt(rowSums(half^2))
  values <- heights(design %*% root + rep(unit$point, each = nrow(design)))
  pairs <- which(upper.tri(diag(size), diag = TRUE), arr.ind = TRUE)
  terms <- cbind(1, design, design[, pairs[, 1L], drop = FALSE] * design[, pairs[, 2L], drop = FALSE])
  legal <- is.finite(values)
  if (sum(legal) < max(2 * ncol(terms), 0.6 * nrow(terms))) {
    return(replace(unit, c("root", "information"), list(root / 4, NULL)))
  }
  fitted <- stats::lm.fit(terms[legal, , drop = FALSE], values[legal])
  curvature <- matrix(0, size, size)
  curvature[pairs] <- -fitted$coefficients[-seq_len(size + 1L)]
  parts <- eigen(curvature + t(curvature), symmetric = TRUE)
  bends <- pmax(parts$values, 1 / 9)
  step <- c(parts$vectors %*% (crossprod(parts$vectors, fitted$coefficients[1L + seq_len(size)]) / bends))
  unwhiten <- solve(root, tol = 0)
  unit$information <- unwhiten %*% (curvature + t(curvature)) %*% t(unwhiten)
  unit$roughness <- stats::sd(fitted$residuals)
  # The spread grows until the surface bends, so a direction in which it still does not is flat.
  unit$vague <- flat_part(parts, 0.1, root)
  unit$point <- unit$point + c((step / max(1, sqrt(sum(step^2)) / 1.5)) %*% root)
  root <- t(parts$vectors) %*% root / sqrt(bends)
  unit$root <- root / pmax(apply(abs(root) / rep(unit$scales, each = size), 1L, max), 1)
  unit
}

flat_part <- function(parts, least, root) {
  moves <- (t(parts$vectors) %*% root)^2
  which(colSums(moves[parts$values < least, , drop = FALSE]) > 0.5 * colSums(moves))
}
