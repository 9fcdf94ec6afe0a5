# What the passes of iterated filtering need; see src/infer/mle/iterated.h.

swarm_request <- function(problem, space, settings) {
  request <- likelihood_request(swarm_problem(problem))
  request$passes <- settings$iter
  request$moves_in_time <- used_after_init(compile_model(problem$model, problem$params), space)
  request$perturb <- perturbations(settings$perturb, space)
  request$cooling <- settings$cooling %||% NA_real_
  request
}

# The passes leave out whatever reorders the particles or runs their past again, as the parameters would not follow.
swarm_problem <- function(problem) {
  settings <- problem$settings
  if (settings$method == "twisted") {
    settings$method <- first_applicable(c("guided", "bootstrap"), problem$model, problem$params)
  }
  if (settings$method == "metropolis") settings$method <- "bootstrap"
  if (settings$refresh == "move") settings$refresh <- "none"
  settings$quasi <- FALSE
  settings$rescue <- FALSE
  problem$settings <- settings
  problem
}

# For each coordinate, whether anything but `init` reads it.
used_after_init <- function(compiled, space) {
  parameters_read <- function(stage) {
    nodes <- needed_nodes(stage$graph, stage$outputs)
    nodes$tag[nodes$op == "parameter"] + 1L
  }
  stages <- compiled$stages
  if (is.null(stages$step$graph)) {
    return(rep(TRUE, length(space$owner)))
  }
  later <- c(parameters_read(stages$step), parameters_read(stages$score))
  only_start <- setdiff(parameters_read(stages$init), later)
  used <- !space$positions %in% only_start
  for (members in c(space$simplexes, space$covariances)) {
    used[c(members)] <- any(used[c(members)])
  }
  used[space$owner]
}

check_perturb <- function(perturb, space) {
  if (is.null(perturb)) {
    return(NULL)
  }
  values <- if (is.list(perturb) && all(lengths(perturb) == 1L)) unlist(perturb) else perturb
  is_sd <- is.numeric(values) && length(values) > 0L && all(is.finite(values) & values >= 0)
  is_single <- length(values) == 1L && is.null(names(values))
  if (!is_sd || !(is_single || rlang::is_dictionaryish(values))) {
    stop_argument("perturb", "a number of at least 0, or a named vector of them", perturb)
  }
  unknown <- setdiff(names(values), c(space$names, space$labels))
  if (length(unknown) > 0L) {
    problem <- sprintf("`perturb` names `%s`, which is not free.", unknown[1L])
    stop_reckon("argument", problem, suggest_name(unknown[1L], unique(space$names)))
  }
  values
}

check_cooling <- function(cooling) {
  if (!is.null(cooling)) {
    check_number(cooling, "cooling", "a number above 0 and at most 1", function(x) x > 0 && x <= 1)
  }
}

# For each coordinate; NA where it is to be measured. An element's own entry comes before its parameter's.
perturbations <- function(perturb, space) {
  if (is.null(names(perturb))) {
    return(rep(as.double(perturb %||% NA), length(space$owner)))
  }
  sds <- perturb[space$labels]
  unnamed <- is.na(sds)
  sds[unnamed] <- perturb[space$names[unnamed]]
  as.double(sds[space$owner])
}
