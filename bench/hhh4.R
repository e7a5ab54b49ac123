# The plain hhh4 model on a CSV of counts: two intercepts and a dispersion for each series.
# Prints its best time in seconds. Each run must converge.
suppressMessages(library(surveillance))
counts <- sts(as.matrix(read.csv(commandArgs(trailingOnly = TRUE)[1])))
intercepts <- list(f = ~ -1 + fe(1, unitSpecific = TRUE))
control <- list(ar = intercepts, end = intercepts, family = "NegBinM")
options(warn = -1)
timed <- function() {
  start <- Sys.time()
  stopifnot(hhh4(counts, control)$convergence)
  as.numeric(Sys.time() - start, units = "secs")
}
cat(min(replicate(6, timed())))
