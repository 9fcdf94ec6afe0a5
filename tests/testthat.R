library(testthat)
library(reckon)

test_check("reckon")
