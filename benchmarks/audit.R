# Save the lasso fits of lars and glmnet to each problem in FOLDER/problems.json. audit.py runs this.
suppressMessages({library(glmnet); library(lars)})
folder <- commandArgs(trailingOnly = TRUE)[1]
problems <- jsonlite::fromJSON(file.path(folder, "problems.json"), simplifyDataFrame = FALSE)
for (i in seq_along(problems)) {
  p <- problems[[i]]
  # A fit that fails leaves no file.
  keep <- function(name, fit) {
    try(saveRDS(suppressWarnings(force(fit)), file.path(folder, paste0(name, "-", i, ".rds"))), silent = TRUE)
  }
  keep("lars", lars(p$X, p$y, normalize = FALSE, intercept = FALSE))
  keep("glmnet", glmnet(p$X, p$y, lambda = p$lambda, standardize = FALSE, intercept = FALSE))
  keep("tight", glmnet(p$X, p$y, lambda = p$lambda, standardize = FALSE, intercept = FALSE,
                       control = list(thresh = 1e-22, maxit = 1e7)))
}
