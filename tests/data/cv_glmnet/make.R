# Writes cv.glmnet's results for every family to <glmnet's version>.json. Run: Rscript make.R
library(glmnet)
library(survival)

set.seed(28)
n <- 120
X <- round(matrix(rnorm(n * 5), n) %*% diag(c(1, 2, 1, 3, 1)) + 1, 2)
eta <- drop(scale(X) %*% c(0.9, -0.6, 0.4, 0, 0))
fold <- sample(rep(1:4, c(24, 28, 32, 36)))
weights <- sample(1:3, n, replace = TRUE)
exposure <- round(runif(n, 1, 4), 2)
time <- round(rexp(n, exp(eta)), 2) + 0.01  # Rounding makes ties.
responses <- list(
  gaussian = round(10 * (eta + rnorm(n)), 2),
  binomial = rbinom(n, 1, plogis(1.5 * eta)),
  poisson = rpois(n, exposure * exp(eta / 2)),
  multinomial = apply(cbind(eta, -eta, 0) - log(rexp(3 * n)), 1, which.max),
  mgaussian = round(cbind(eta + rnorm(n), 2 * rnorm(n) - eta), 2),
  cox = cbind(time = time, status = rbinom(n, 1, 0.5)),
  gamma = round(rgamma(n, 3, 3 / exp(eta / 2)), 3),
  negative_binomial = rnbinom(n, size = 2, mu = exp(1 + eta / 2))
)

# MASS::negative.binomial(theta), for an R that lacks MASS.
negative_binomial <- function(theta) {
  family <- poisson()
  family$family <- "negative binomial"
  family$variance <- function(mu) mu + mu^2 / theta
  family$dev.resids <- function(y, mu, wt) {
    2 * wt * (y * log(pmax(1, y) / mu) - (y + theta) * log((y + theta) / (mu + theta)))
  }
  family
}

case <- function(family, measure = "deviance", alpha = 1, weighted = FALSE, grouped = FALSE,
                 factors = rep(1, 5), lower = -Inf) {
  y <- responses[[family]]
  arguments <- list(
    x = X, y = if (family == "cox") Surv(y[, 1], y[, 2]) else y,
    family = switch(family, gamma = Gamma("log"), negative_binomial = negative_binomial(2), family),
    weights = if (weighted) weights else rep(1, n), offset = if (family == "poisson") log(exposure),
    lambda = signif(if (family == "gaussian") 8 * 0.65^(0:11) else 0.45 * 0.7^(0:11), 3),
    alpha = alpha, penalty.factor = factors, lower.limits = lower, foldid = fold,
    type.measure = measure, type.multinomial = if (grouped) "grouped" else "ungrouped"
  )
  if (packageVersion("glmnet") >= "5.0") {
    arguments$control <- list(thresh = 1e-16, epsnr = 1e-14, mxitnr = 200)
    arguments$cox.ties <- "breslow"
  } else {
    glmnet.control(epsnr = 1e-14, mxitnr = 200)
    arguments$thresh <- 1e-16
  }
  cv <- do.call(cv.glmnet, arguments)
  coefs <- function(s) {
    values <- coef(cv, s = s)
    values <- sapply(if (is.list(values)) values else list(values), as.vector)
    unname(drop(values[nrow(values) - 4:0, ]))
  }
  list(
    family = family, measure = measure, alpha = alpha, weighted = weighted, grouped = grouped,
    factors = factors, lower = if (is.finite(lower)) lower else NA, lambda = cv$lambda,
    cvm = unname(cv$cvm), cvsd = unname(cv$cvsd), lambda_min = cv$lambda.min,
    lambda_1se = cv$lambda.1se, coef_min = coefs("lambda.min"), coef_1se = coefs("lambda.1se")
  )
}

cases <- c(
  lapply(names(responses), case),
  list(
    case("gaussian", "mae", alpha = 0.5, weighted = TRUE),
    case("gaussian", alpha = 0.3, factors = c(0, 1, 2, 1, 3), lower = -1),
    case("binomial", "auc", alpha = 0.5),
    case("binomial", "class", weighted = TRUE),
    case("multinomial", grouped = TRUE),
    case("mgaussian", alpha = 0.5),
    case("mgaussian", alpha = 0.5, factors = c(0, 1, 2, 1, 3)),
    case("cox", alpha = 0.5, weighted = TRUE),
    case("cox", alpha = 0.5),
    case("cox", "C")
  )
)

json <- function(x) {
  if (is.matrix(x)) x <- lapply(seq_len(nrow(x)), function(i) unname(x[i, ]))
  if (is.list(x) && !is.null(names(x))) {
    return(paste0("{", paste0('"', names(x), '":', sapply(x, json), collapse = ","), "}\n"))
  }
  if (is.list(x) || length(x) > 1) return(paste0("[", paste(sapply(x, json), collapse = ","), "]"))
  if (is.character(x)) paste0('"', x, '"') else if (is.na(x)) "null" else
    if (is.logical(x)) tolower(x) else format(x, digits = 10)
}
cat(
  json(list(X = X, fold = fold, weights = weights, exposure = exposure, y = responses, cases = cases)),
  file = paste0(packageDescription("glmnet")$Version, ".json")
)
