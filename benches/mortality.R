# Usage: Rscript mortality.R cells.csv threads
# Prints the best seconds of a fit with its standard errors, the deviance and the degrees of freedom.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1])
seconds <- Inf
for (round in 1:3) {
  elapsed <- system.time({
    fit <- bam(deaths ~ te(age, year, bs = "ps", k = c(21, 25)) + offset(log(exposure)),
               family = poisson, data = cells, discrete = TRUE, nthreads = as.integer(arguments[2]))
    predict(fit, se.fit = TRUE)
  })[["elapsed"]]
  seconds <- min(seconds, elapsed)
}
cat(seconds, deviance(fit), sum(fit$edf), "\n")
