# Fits a negative binomial with a Markov random field, and prints the seconds and the area rates.
arguments <- commandArgs(trailingOnly = TRUE)
if (!suppressWarnings(requireNamespace("mgcv", quietly = TRUE))) quit(status = 3)
suppressMessages(library(mgcv))
data <- read.csv(arguments[1])
pairs <- read.csv(arguments[2])
rank <- if (arguments[3] == "0") -1 else as.integer(arguments[3])
data$area <- factor(seq_len(nrow(data)))
links <- split(c(pairs$j, pairs$i), factor(c(pairs$i, pairs$j), levels(data$area)))
start <- Sys.time()
fit <- bam(y ~ s(area, bs = "mrf", k = rank, xt = list(nb = links)) + offset(log(n)),
  family = nb(), data = data, discrete = TRUE
)
seconds <- as.numeric(Sys.time() - start, units = "secs")
shape <- fit$family$getTheta(TRUE)
cat(seconds, (data$y + shape) / (data$n + shape * data$n / fitted(fit)), "\n")
