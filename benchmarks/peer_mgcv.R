# Called by peer_mgcv.py, with the folder that holds its tables.
suppressMessages(library(mgcv))
setwd(commandArgs(trailingOnly = TRUE)[1])
cells <- transform(read.csv("cells.csv"), area = factor(area), period = factor(period))

# The neighbours of each level, from pairs of level numbers that are listed both ways.
neighbours <- function(from, to) list(nb = split(to, from))
links <- read.csv("links.csv")
map <- neighbours(links$from, links$to)
steps <- seq_len(nlevels(cells$period) - 1)
chain <- neighbours(c(steps, steps + 1), c(steps + 1, steps))

covariates <- grep("^x[0-9]+$", names(cells), value = TRUE)
smooths <- c('s(area, bs = "mrf", xt = map)', 's(period, bs = "mrf", xt = chain)')
formula <- reformulate(c("offset(log(expected))", covariates, smooths), "cases")
run <- function() {
  model <- gam(formula, poisson, cells, method = "REML", control = list(scalePenalty = FALSE))
  list(model = model, link = predict(model, se.fit = TRUE, unconditional = TRUE))
}
invisible(run())
seconds <- system.time(found <- run())[["elapsed"]]
model <- found$model
stopifnot(model$converged, model$outer.info$conv == "full convergence")

write.csv(
  data.frame(log_risk = found$link$fit - log(cells$expected), sd = found$link$se.fit), "risks.csv"
)
write.csv(
  data.frame(estimate = coef(model)[covariates], sd = sqrt(diag(model$Vc))[1 + seq_along(covariates)]),
  "effects.csv"
)
cat(format(packageVersion("mgcv")), seconds, format(model$sp^-0.5, digits = 10), "\n")
