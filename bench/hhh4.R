# The plain hhh4 model on a CSV of counts: two intercepts and a dispersion for each series.
# Prints its best time in seconds, whether or not it converges.
suppressMessages(library(surveillance))
counts <- sts(as.matrix(read.csv(commandArgs(trailingOnly = TRUE)[1])))
intercepts <- list(f = ~ -1 + fe(1, unitSpecific = TRUE))
control <- list(ar = intercepts, end = intercepts, family = "NegBinM")
options(warn = -1)
timed <- function() {
  start <- Sys.time()
  hhh4(counts, control)
  as.numeric(Sys.time() - start, units = "secs")
}
cat(min(replicate(6, timed())))
