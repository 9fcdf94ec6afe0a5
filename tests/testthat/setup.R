# A field that is absent must not be answered by a longer name.
withr::local_options(warnPartialMatchDollar = TRUE, cli.progress_show_after = Inf, .local_envir = teardown_env())
