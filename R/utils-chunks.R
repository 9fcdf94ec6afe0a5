# A sequence that grows at its end is kept in chunks, so that adding to it does not copy all that came before.

# More than there could be if each were larger than all those after it together.
most_chunks <- 48L

# Now and then it joins the last chunks, from the first that is no larger than the rest. A chunk is copied only as it
# doubles, so the work for each element grows as the logarithm of their number.
append_chunk <- function(chunks, chunk, size_of, join) {
  chunks[[length(chunks) + 1L]] <- chunk
  if (length(chunks) <= most_chunks) {
    return(chunks)
  }
  sizes <- vapply(chunks, size_of, 0L)
  later <- sum(sizes) - cumsum(sizes)
  first <- match(TRUE, sizes <= later)
  joined <- join(chunks[first:length(chunks)])
  c(chunks[seq_len(first - 1L)], list(joined))
}
