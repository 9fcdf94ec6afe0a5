# Finds a model's units, such as its towns, and shares its columns and observed elements among blocks of them.

# Splits labels such as `x[2]`, `X[2,3]` and `prev(x[2], 1)` into the `element` that they hold, its variable's `name`,
# its `row` and `column` there, and that variable's `rows` and `columns`.
read_labels <- function(labels) {
  element <- sub("^prev[(](.*), [0-9]+[)]$", "\\1", labels)
  name <- sub("[[].*", "", element)
  subscripts <- strsplit(gsub("[][]", "", substring(element, nchar(name) + 1L)), ",", fixed = TRUE)
  index <- function(i) vapply(subscripts, function(own) if (length(own) >= i) as.integer(own[i]) else 1L, 0L)
  row <- index(1L)
  column <- index(2L)
  list(
    element = element, name = name, row = row, column = column,
    rows = stats::ave(row, name, FUN = max), columns = stats::ave(column, name, FUN = max)
  )
}

# The length that the most states have, or of those that an observed variable has too. 1 if none is a vector.
count_units <- function(compiled) {
  states <- read_labels(compiled$columns$label[compiled$columns$role == "state"])
  extents <- c(states$rows, states$columns)
  extents <- extents[extents > 1L]
  if (length(extents) == 0L) {
    return(1L)
  }
  is_observed <- extents %in% read_labels(compiled$observed$label)$rows
  if (any(is_observed)) extents <- extents[is_observed]
  extents[which.max(tabulate(match(extents, extents)))]
}

# The unit of each label, or NA. A matrix has a unit to a row if it can, and otherwise to a column.
label_units <- function(parts, units) {
  ifelse(parts$rows == units, parts$row, ifelse(parts$columns == units, parts$column, NA_integer_))
}

check_unit_blocks <- function(blocks) {
  if (is.null(blocks)) {
    return(1L)
  }
  is_filled <- function(x) length(x) > 0L && !anyNA(x)
  is_units <- function(x) is.numeric(x) && is_filled(x) && all(x >= 1 & x == floor(x) & x <= limits$states)
  is_names <- function(x) is.character(x) && is_filled(x)
  if (is_units(blocks) && length(blocks) == 1L) {
    return(as.integer(blocks))
  }
  is_list_of <- function(test) is.list(blocks) && length(blocks) > 0L && all(vapply(blocks, test, NA))
  if (!is_list_of(is_units) && !is_list_of(is_names)) {
    stop_argument("blocks", "a number of units to a block, or a list of each block's units or states", blocks)
  }
  lapply(unname(blocks), function(block) if (is.numeric(block)) as.integer(block) else as.character(block))
}

# The block of each of the model's `columns`, which is NA for one that all the particles share, and of each `observed`
# element. Or else the `problem`, and what to use `instead`.
block_layout <- function(compiled, blocks) {
  labels <- compiled$columns$label
  parts <- read_labels(labels)
  if (is.character(blocks[[1L]])) {
    columns <- blocks_by_name(parts, blocks)
  } else {
    units <- count_units(compiled)
    if (units == 1L) {
      problem <- "no state is a vector, with an element for each unit"
      return(list(problem = problem, instead = "`method = \"bootstrap\"`, or name each block's states in `blocks`"))
    }
    columns <- blocks_of_units(blocks, units)[label_units(parts, units)]
  }
  # A lagged datum differs between particles only where it is missing.
  is_datum <- parts$element %in% compiled$observed$label
  is_stray <- is.na(columns) & !is_datum
  if (any(is_stray)) is_stray <- is_stray & differs_between_particles(compiled, is_datum)
  if (any(is_stray)) {
    first <- which(is_stray)[1L]
    is_report <- endsWith(compiled$columns$role[first], "report")
    fix <- if (is_report) "leave it out of `report`" else "give each unit its own, or name it in `blocks`"
    return(list(
      problem = sprintf("`%s` is random, but belongs to no block", labels[first]),
      instead = paste("`method = \"bootstrap\"`, or", fix)
    ))
  }
  c(list(columns = columns), observed_blocks(compiled, replace(columns, is_datum, NA)))
}

# The block of each unit.
blocks_of_units <- function(blocks, units) {
  if (!is.list(blocks)) {
    return((seq_len(units) - 1L) %/% blocks + 1L)
  }
  members <- unlist(blocks)
  problem <- if (any(members > units)) {
    sprintf("has unit %d", max(members))
  } else if (anyDuplicated(members)) {
    sprintf("has unit %d twice", members[duplicated(members)][1L])
  } else if (length(members) < units) {
    sprintf("leaves out unit %d", setdiff(seq_len(units), members)[1L])
  }
  if (!is.null(problem)) {
    stop_reckon("argument", sprintf("`blocks` %s. Each of the model's %d units must be in one block.", problem, units))
  }
  rep(seq_along(blocks), lengths(blocks))[order(members)]
}

# The block of each column, from the names of variables or of their elements. A lag follows its state.
blocks_by_name <- function(parts, blocks) {
  names <- gsub(" ", "", unlist(blocks), fixed = TRUE)
  unknown <- setdiff(names, c(parts$element, parts$name))
  if (length(unknown) > 0L) {
    problem <- sprintf("`blocks` has `%s`, which is not a state of the model.", unknown[1L])
    stop_reckon("argument", problem, suggest_name(unknown[1L], unique(parts$element)))
  }
  by_element <- match(parts$element, names)
  by_name <- match(parts$name, names)
  repeated <- c(names[duplicated(names)], parts$element[which(by_element != by_name)])
  if (length(repeated) > 0L) stop_reckon("argument", sprintf("`blocks` has `%s` twice.", repeated[1L]))
  rep(seq_along(blocks), lengths(blocks))[pmin(by_element, by_name, na.rm = TRUE)]
}

# The nodes of a stage that read these columns.
column_readers <- function(stage) {
  nodes <- needed_nodes(stage$graph, stage$outputs)
  is_state <- nodes$op == "state"
  list(id = nodes$id[is_state], column = nodes$tag[is_state] + 1L)
}

# Whether any noise can reach each column. A solver's step has no graph, so there it is taken to.
differs_between_particles <- function(compiled, is_datum) {
  stages <- compiled$stages
  differs <- rep(is.null(stages$step$graph), length(is_datum))
  if (all(differs)) {
    return(differs)
  }
  reached <- function(stage) {
    readers <- column_readers(stage)
    graph_depends(stage$graph, stage$outputs, readers$id[differs[readers$column]], or_random = TRUE)
  }
  carried <- seq_len(compiled$carried)
  differs[carried] <- is_random(stages$init$graph, stages$init$outputs)
  repeat {
    before <- differs
    differs[carried] <- differs[carried] | reached(stages$step)
    differs[compiled$rewritten] <- differs[compiled$rewritten] | reached(stages$score)[-1L]
    if (identical(differs, before)) {
      return(differs)
    }
  }
}

# Each `observed` element weighs the one block whose columns its density reads.
observed_blocks <- function(compiled, columns) {
  stage <- compiled$stages$terms
  readers <- column_readers(stage)
  owners <- rep(NA_integer_, length(stage$outputs))
  sources <- split(readers$id, columns[readers$column])
  for (block in names(sources)) {
    reads <- depends_on(stage$graph, stage$outputs, sources[[block]])
    shared <- which(reads & !is.na(owners))
    if (length(shared) > 0L) {
      return(list(
        problem = sprintf("the density of `%s` reads more than one block", compiled$observed$label[shared[1L]]),
        instead = "`blocks` that keep its states together, or `method = \"bootstrap\"`"
      ))
    }
    owners[reads] <- as.integer(block)
  }
  # One that reads no block is the same for all the particles.
  list(observed = replace(owners, is.na(owners), 1L))
}
