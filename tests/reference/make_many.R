# Writes R's answers for many models in one call (loops of glm and brglm2), and for paths (glmnet).
suppressMessages(for (name in c("brglm2", "glmnet")) library(name, character.only = TRUE))
invisible(Sys.setlocale("LC_COLLATE", "C"))
tight <- glm.control(1e-14, 100)
births <- read.csv("births.csv", stringsAsFactors = TRUE)
pima <- transform(read.csv("pima.csv"), type = as.numeric(type == "Yes"))
esoph <- read.csv("esoph.csv", stringsAsFactors = TRUE)

# A fit whose errors are huge is separated, and is made again with Firth's penalty.
one <- function(formula, data) {
  fit <- suppressWarnings(glm(formula, binomial, data, control = tight))
  firth <- max(sqrt(diag(vcov(fit, complete = FALSE)))) > 1e3
  if (firth) fit <- glm(formula, binomial, data, method = "brglmFit", type = "AS_mean", epsilon = 1e-12, maxit = 1000, slowit = 0.3, start = 0 * coef(fit))
  table <- summary(fit)$coefficients
  list(fit = fit, rows = data.frame(term = rownames(table), estimate = table[, 1], std_error = table[, 2], p_value = table[, 4],
    n_valid = nobs(fit), status = if (firth) "firth" else "converged", row.names = NULL))
}
stack <- function(keys, each) do.call(rbind, lapply(keys, function(key) cbind(model = key, each(key))))
scan <- function(shared, data, added) stack(added, function(term) {
  own <- one(as.formula(paste(shared, "+", term)), data)
  without <- glm(as.formula(shared), binomial, data[rownames(own$fit$model), ], control = tight)
  ratio <- pchisq(deviance(without) - deviance(own$fit), without$df.residual - own$fit$df.residual, lower.tail = FALSE)
  cbind(own$rows[-seq_along(coef(without)), ], lr_p_value = if (own$rows$status[1] == "firth") NA else ratio)
})

# glmnet's defaults end a path early and loosely, so both are turned off.
glmnet.control(fdev = 0, devmax = 1, epsnr = 1e-14, mxitnr = 1000)
path <- function(X, y, ...) {
  given <- list(X, y, family = "binomial", thresh = 1e-22, maxit = 1e8, ...)
  penalties <- do.call(glmnet, c(given, nlambda = 20))$lambda
  cv <- do.call(cv.glmnet, c(given, list(lambda = penalties, foldid = seq_len(nrow(X)) %% 5 + 1)))
  list(penalties = penalties, coefficients = t(as.matrix(coef(cv$glmnet.fit))), deviance = deviance(cv$glmnet.fit),
    cv_deviance = cv$cvm, cv_std_error = cv$cvsd, best = c(cv$lambda.min, cv$lambda.1se))
}
every_level <- function(data) model.matrix(~ ., data, lapply(Filter(is.factor, data), contrasts, FALSE))[, -1]
whole <- na.omit(pima)
X <- as.matrix(whole[1:7])

answers <- list(
  pima = scan("type ~ age + npreg", pima, c("glu", "bp", "skin", "log(bmi)", "ped", "I(npreg > 13)", "I(glu > 194)")),
  births = scan("low ~ age + lwt", births, c("smoke", "group", "I(ptl == 3)", "ht", "factor(ftv)")),
  responses = stack(c("low", "ui", "I(ptl > 2)"), function(y) one(as.formula(paste(y, "~ lwt + group")), births)$rows),
  groups = stack(levels(births$group), function(key) one(low ~ lwt + smoke + ui + I(ptl > 2), births[births$group == key, ])$rows),
  paths = list(
    lasso = path(X, whole$type),
    net = path(X, whole$type, alpha = 0.4, weights = 1 + whole$npreg %% 3, offset = whole$ped / 2),
    raw = path(X, whole$type, standardize = FALSE),
    free = path(X, whole$type, penalty.factor = c(0, 1, 1, 1, 1, 1, 0)),
    origin = path(X, whole$type, intercept = FALSE),
    ridge = path(X, whole$type, alpha = 0),
    factors = path(every_level(births[c("age", "lwt", "group", "smoke")]), births$low, alpha = 0.9),
    counts = path(every_level(esoph[1:3]), as.matrix(esoph[5:4]), alpha = 0.5)
  )
)
writeLines(jsonlite::toJSON(answers, digits = 10, auto_unbox = TRUE, na = "null"), "many.json")
