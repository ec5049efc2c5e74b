# Make the saved fits in this folder:  Rscript make.R PACKAGE [FOLDER]
# PACKAGE is glmnet, lars, grpreg, gglasso or quantreg. The fits go to PACKAGE-VERSION/NAME.rds.
# With a FOLDER they go there, and glmnet keeps its default tolerance and grid, for the audit.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
is_audit <- length(arguments) > 1
suppressMessages(library(package, character.only = TRUE))
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
folder <- file.path(if (is_audit) arguments[2] else here,
                    paste0(package, "-", packageDescription(package)$Version))
dir.create(folder, showWarnings = FALSE, recursive = TRUE)
keep <- function(name, fit) saveRDS(fit, file.path(folder, paste0(name, ".rds")), compress = "xz")

set.seed(1)
d <- read.csv(file.path(here, "data.csv"), stringsAsFactors = TRUE)
x <- as.matrix(d[, 1:6])
ys <- cbind(y = d$y, y2 = d$y2)
groups <- c(1, 1, 2, 2, 2, 3)

fit_glmnet <- function() {
  is_new <- packageVersion("glmnet") >= "5"
  if (!is_audit) glmnet.control(epsnr = 1e-14, mxitnr = 200, fdev = 0)
  # The call is run as it is written here, with a short grid and a tight tolerance added.
  save <- function(name, call) {
    call <- substitute(call)
    if (!is_audit) {
      call$nlambda <- 4
      call$lambda.min.ratio <- 0.02
      if (is_new) call$control <- quote(list(thresh = 1e-22)) else call$thresh <- 1e-22
    }
    keep(name, suppressWarnings(eval(call)))
  }
  surv <- survival::Surv(d$time, d$event)
  a <- 0.3
  factors <- c(0, 2, 0.5, 1, 1, 3)
  save("lasso", glmnet(x, d$y))
  save("net", glmnet(x, d$y, alpha = 1 / 2, penalty.factor = c(0, 2, rep(1, 4)), exclude = 5:6))
  save("ridge", glmnet(x, d$y, alpha = 0))
  save("raw", glmnet(x, d$y, alpha = 0.7, standardize = F, intercept = FALSE))
  save("no_intercept", glmnet(x, d$y, alpha = 0.7, intercept = FALSE))
  save("limits", glmnet(x, d$y, alpha = 0.8, lower.limits = -0.3, upper.limits = c(0.5, rep(Inf, 5))))
  save("variables", glmnet(x, d$y, alpha = a, penalty.factor = factors, weights = d$w, offset = d$off))
  save("sparse", glmnet(Matrix::Matrix(x, sparse = TRUE), d$y, alpha = 0.5))
  save("cv", cv.glmnet(x, d$y, alph = 0.5, nfolds = 3))
  save("relaxed", glmnet(x, d$y, relax = TRUE, upper.limits = 0.8))
  save("relaxed_binomial", glmnet(x, d$label, "binomial", relax = TRUE))
  save("binomial", glmnet(x, d$label, family = "binomial", alpha = 0.5, weights = d$w))
  save("binomial_counts", glmnet(x, cbind(no = d$count, yes = d$b + 1), family = "binomial"))
  save("binomial_ridge", glmnet(x, d$b, family = "binomial", alpha = 0, lower.limits = 0))
  save("poisson", glmnet(x, d$count, family = "poisson", offset = d$off, alpha = 0.5))
  save("multinomial", glmnet(unname(x), d$class, family = "multinomial", alpha = 0.6))
  save("multinomial_grouped", glmnet(x, d$class, "multinomial", alpha = 0.6, type.multinomial = "grouped"))
  save("mgaussian", glmnet(x, unname(ys), family = "mgaussian"))
  save("mgaussian_net", glmnet(x, ys, "mgaussian", alpha = 0.4, penalty.factor = c(0, 2, 1, 1, 1, 3)))
  save("mgaussian_ridge", glmnet(x, ys, "mgaussian", alpha = 0))
  save("mgaussian_scaled", glmnet(x, ys, "mgaussian", alpha = 0.5, standardize.response = TRUE))
  if (is_new) {
    save("mgaussian_limits", glmnet(x, ys, "mgaussian", upper.limits = 0.3, standardize.response = TRUE))
    save("object_quasi", glmnet(x, d$count, family = quasi("log", "mu")))
    save("object_levels", glmnet(x, factor(d$label, c("yes", "no")), family = binomial()))
  }
  save("cox", glmnet(x, surv, family = "cox", alpha = 0.5))
  save("cox_weights", glmnet(x, surv, family = "cox", weights = d$w))
  save("cox_strata", glmnet(x, stratifySurv(surv, d$b), family = "cox"))
  if (is_new) save("cox_efron", glmnet(x, surv, family = "cox", cox.ties = "efron"))
  save("object_gaussian", glmnet(x, d$y, family = gaussian(), alpha = 0.5))
  save("object_constant", glmnet(cbind(x[, -6], x6 = 2), d$y, family = gaussian(), penalty.factor = 1:6))
  save("object_ridge", glmnet(x, d$b, family = binomial, alpha = 0))
  save("object_gamma", glmnet(x, d$positive, family = Gamma("log")))
  save("object_probit", glmnet(x, d$label, family = binomial("probit"), alpha = 0.5))
  save("object_cloglog", glmnet(x, d$b, family = binomial("cloglog")))
  save("object_quasipoisson", glmnet(x, d$count, family = quasipoisson(), offset = d$off))
  save("object_inverse", glmnet(x, d$positive + 3, family = Gamma()))
  if (is_new) {
    save("object_negative_binomial", glmnet(x, d$count, family = MASS::negative.binomial(7 / 3)))
  }
  # The call then holds the values themselves, and glmnet's own byte code.
  tight <- if (is_new) list(control = list(thresh = 1e-22)) else list(thresh = 1e-22)
  values <- list(x, d$y, alpha = a, penalty.factor = factors, weights = d$w, offset = d$off)
  keep("do_call", do.call(glmnet, c(values, if (!is_audit) c(nlambda = 4, tight))))
}

fit_lars <- function() {
  keep("lasso", lars(x, d$y))
  keep("truncated", lars(x, d$y, max.steps = 3))
  keep("lar", lars(x, d$y, type = "lar", normalize = FALSE))
  keep("stagewise", lars(unname(x), d$y, type = "forward.stagewise", intercept = FALSE))
  keep("stepwise", lars(x, d$y, type = "stepwise", max.steps = 4))
  if (is_audit) return()
  fit <- lars(x, d$y, max.steps = 2, use.Gram = FALSE)
  saveRDS(fit, file.path(folder, "as_text.rds"), ascii = TRUE)
  saveRDS(fit, file.path(folder, "as_bzip2.rds"), compress = "bzip2", version = 2)
  saveRDS(fit, file.path(folder, "as_plain.rds"), compress = FALSE)
  save(fit, d, file = file.path(folder, "as_workspace.rds"), compress = "xz")
}

fit_grpreg <- function() {
  save <- function(name, f, ...) {
    keep(name, f(x, ..., nlambda = 4, lambda.min = 0.05, eps = 1e-12, max.iter = 1e6))
  }
  save("lasso", grpreg, d$y, c("b", "a", "b", "c", "a", "a"))
  keep("net", grpreg(x, d$y, c(0, 1, 1, 2, 2, 2), alpha = 0.5, group.multiplier = c(2, 0.5),
                     lambda = c(0.4, 0.3, 0.2), eps = 1e-12))
  # Here grpreg leaves x2 and x3 out at its second lambda, although their gradient is twice its bound.
  save("screened_out", grpreg, d$y, c(0, 1, 1, 2, 2, 2), alpha = 0.5, group.multiplier = c(2, 0.5))
  save("mcp", grpreg, d$y, groups, penalty = "grMCP")
  save("scad", grpreg, d$y, groups, penalty = "grSCAD", gamma = 6, alpha = 0.7)
  save("binomial", grpreg, d$label, groups, family = "binomial", alpha = 0.5)
  save("binomial_levels", grpreg, factor(d$label, c("yes", "no")), groups, family = "binomial")
  save("binomial_scad", grpreg, d$b, groups, family = "binomial", penalty = "grSCAD", alpha = 0.8)
  save("poisson", grpreg, d$count, groups, family = "poisson")
  save("poisson_mcp", grpreg, d$count, groups, family = "poisson", penalty = "grMCP")
  save("gel", grpreg, d$y, groups, penalty = "gel")
  save("cox", grpsurv, cbind(d$time + d$w / 10, d$event), groups, penalty = "grMCP", gamma = 5)
  save("cox_ties", grpsurv, cbind(d$time, d$event), groups)
  keep("cv", cv.grpreg(x, d$y, groups, nlambda = 4, nfolds = 3, eps = 1e-12))
}

fit_gglasso <- function() {
  signs <- 2 * d$b - 1
  keep("ls", gglasso(x, d$y, groups, nlambda = 4, eps = 1e-22, pf = c(1, 2, 0.5)))
  keep("logit", gglasso(x, signs, groups, "logit", nlambda = 4, lambda.factor = 0.1, eps = 1e-22))
  keep("sqsvm", gglasso(x, signs, groups, "sqsvm", lambda = c(0.2, 0.05), eps = 1e-22, intercept = FALSE))
  keep("hsvm", gglasso(x, signs, groups, "hsvm", lambda = c(0.2, 0.05), eps = 1e-22, delta = 0.5))
  keep("cv", cv.gglasso(x, d$y, groups, nlambda = 4, nfolds = 3, eps = 1e-22))
}

fit_quantreg <- function() {
  keep("lasso", rq(y ~ ., tau = 0.3, data = d[, 1:7], method = "lasso", lambda = 6, eps = 1e-12))
  keep("lambdas", rq.fit.lasso(cbind(1, x), d$y, lambda = c(1, 0, 2, 4, 8, 8, 8), eps = 1e-12))
}

invisible(get(paste0("fit_", package))())
