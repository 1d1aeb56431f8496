# Fits one model repeatedly, and prints its log-likelihood and the median seconds for a fit.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
if (!suppressWarnings(requireNamespace(peer, quietly = TRUE))) quit(status = 3)
data <- read.csv(arguments[2])
formula <- as.formula(arguments[3])
fit <- switch(peer,
  glmmTMB = function() {
    glmmTMB::glmmTMB(formula, data, family = getExportedValue("glmmTMB", arguments[4])())
  },
  MASS = function() MASS::glm.nb(formula, data),
  metafor = function() metafor::rma(formula, vi = data$var, data = data, method = "ML")
)
loglik <- as.numeric(logLik(fit()))
times <- replicate(9, {
  start <- Sys.time()
  fit()
  as.numeric(Sys.time() - start, units = "secs")
})
cat(sprintf("%.10f %.6f\n", loglik, median(times)))
