# Time glmnet on the data that against_glmnet.py wrote to a folder, and write its path there.
#
#   Rscript glmnet.R FOLDER FAMILY ALPHA ROWS COLUMNS [THRESHOLD]
#
# Without a threshold, every setting is glmnet's default. With one, the grid is that of the last run.

suppressMessages({
  library(glmnet)
  library(Matrix)
})
arguments <- commandArgs(TRUE)
setwd(arguments[1])
family <- arguments[2]
n <- as.integer(arguments[4])
p <- as.integer(arguments[5])
budget <- 0.7 # Runs are repeated for this many seconds, and the fastest counts.

numbers <- function(name) readBin(name, "double", file.size(name) / 8)
X <- if (file.exists("starts")) {
  sparseMatrix(numbers("rows") + 1, p = numbers("starts"), x = numbers("X"), dims = c(n, p))
} else {
  matrix(numbers("X"), n, p)
}
y <- numbers("y")
if (family == "cox") y <- matrix(y, n, 2, dimnames = list(NULL, c("time", "status")))
if (family == "multinomial") y <- factor(y)

settings <- list(family = family, alpha = as.numeric(arguments[3]))
if (length(arguments) > 5) {
  tight <- list(thresh = as.numeric(arguments[6]), maxit = 1e9)
  if ("control" %in% names(formals(glmnet))) tight <- list(control = tight)
  settings <- c(settings, tight, list(lambda = numbers("lambda")))
}
is_cv <- file.exists("folds")
if (is_cv) settings$foldid <- numbers("folds") + 1
run <- function() do.call(if (is_cv) "cv.glmnet" else "glmnet", c(list(quote(X), quote(y)), settings))

times <- c()
while (sum(times) < budget) {
  times <- c(times, system.time(fit <- suppressWarnings(run()))[["elapsed"]])
}
if (is_cv) fit <- fit$glmnet.fit
betas <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
writeBin(unlist(lapply(betas, as.vector), use.names = FALSE), "beta")
writeBin(if (is.null(fit$a0)) 0 * fit$lambda else as.vector(fit$a0), "intercept")
writeBin(fit$lambda, "solved")
cat(min(times), as.character(packageVersion("glmnet")), "\n")
