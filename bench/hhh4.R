# The plain hhh4 model on a CSV of counts: two intercepts and a dispersion for each series.
# Prints whether it converged, and its best time in seconds.
suppressMessages(library(surveillance))
counts <- sts(as.matrix(read.csv(commandArgs(trailingOnly = TRUE)[1])))
intercepts <- list(f = ~ -1 + fe(1, unitSpecific = TRUE))
control <- list(ar = intercepts, end = intercepts, family = "NegBinM")
options(warn = -1)
cat(hhh4(counts, control)$convergence, "")
cat(min(replicate(5, system.time(hhh4(counts, control), gcFirst = FALSE)[["elapsed"]])))
