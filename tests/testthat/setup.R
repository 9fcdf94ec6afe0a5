# A field that is absent must not be answered by a longer name.
withr::local_options(warnPartialMatchDollar = TRUE, .local_envir = teardown_env())
