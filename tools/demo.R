# Rscript tools/demo.R: builds the package, filters the DAX returns and saves a plot.

script <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
root <- normalizePath(file.path(dirname(script), ".."))
source(file.path(root, "tools", "setup.R"))
set_up(root)
library(reckon)

returns <- 100 * diff(log(EuStockMarkets[, "DAX"]))
fit <- particle_filter(example_model("volatility"), returns - mean(returns), seed = 1)
print(fit)

figure <- autoplot(fit) + ggplot2::labs(title = "Log variance of daily DAX returns")
ggplot2::ggsave("dax-volatility.png", figure, width = 8, height = 2.6, dpi = 110, bg = "white")
cat("Saved the plot as ", normalizePath("dax-volatility.png"), "\n", sep = "")
