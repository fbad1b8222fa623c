# Writes R's answers for profiles, tests, contrasts, margins, diagnostics and HC errors.
suppressMessages(for (name in c("car", "sandwich", "pROC", "emmeans")) library(name, character.only = TRUE))
invisible(Sys.setlocale("LC_COLLATE", "C"))
tight <- glm.control(1e-14, 100)
births <- transform(read.csv("births.csv", stringsAsFactors = TRUE), w = 1 + ftv %% 3)
esoph <- read.csv("esoph.csv", stringsAsFactors = TRUE)

# Each bound is a root of the deviance, with the coefficient moved into the offset.
profiled <- function(fit, j, z = qnorm(0.975)) {
  X <- model.matrix(fit)
  offset <- if (is.null(fit$offset)) 0 else fit$offset
  rise <- function(value) {
    held <- glm.fit(X[, -j, drop = FALSE], fit$y, fit$prior.weights, offset = offset + value * X[, j], family = binomial(), control = tight)
    held$deviance - deviance(fit)
  }
  b <- coef(fit)[[j]]
  se <- sqrt(vcov(fit)[j, j])
  bound <- function(side) uniroot(function(value) rise(value) - z^2, b + side * se * c(0, 4), tol = 1e-12)$root
  c(bound(-1), bound(1), pchisq(rise(0), 1, lower.tail = FALSE))
}

# The mean probability with one column set, within the levels of another; and its gradient.
margin <- function(fit, data, name, value, by) {
  data[[name]][] <- value
  terms <- delete.response(terms(fit))
  X <- model.matrix(terms, model.frame(terms, data, xlev = fit$xlevels))
  p <- predict(fit, data, type = "response")
  n <- fit$prior.weights
  rowsum(n * cbind(p, p * (1 - p) * X), data[[by]]) / c(rowsum(n, data[[by]]))
}

case <- function(formula, smaller, data, name, at, by, pair, fweights = NULL) {
  weighted <- eval(bquote(glm(.(as.formula(formula)), binomial, data, weights = .(if (!is.null(fweights)) as.name(fweights)), control = tight)))
  if (!is.null(fweights)) data <- data[rep(seq_len(nrow(data)), data[[fweights]]), ]
  fit <- do.call(glm, list(as.formula(formula), binomial, data, control = tight))
  se <- function(gradient) sqrt(rowSums(gradient %*% vcov(fit) * gradient))
  m <- lapply(at[[1]], function(value) margin(fit, data, names(at), value, by))
  y <- rep(rep(1:0, nrow(data)), round(rbind(fit$y, 1 - fit$y) * rep(fit$prior.weights, each = 2)))
  p <- rep(fitted(fit), fit$prior.weights)
  group <- droplevels(cut(p, unique(quantile(p, 0:10 / 10)), include.lowest = TRUE))
  expected <- rowsum(cbind(p, 1 - p), group)
  hypothesis <- rbind(names(coef(fit)) == pair[1], (names(coef(fit)) == pair[2]) - 2 * (names(coef(fit)) == pair[1]))
  list(
    formula = formula, smaller = smaller, data = name, fweights = fweights, at = at, by = by, pair = pair, labels = names(coef(fit)),
    profile = t(sapply(seq_along(coef(fit)), profiled, fit = fit)),
    lr_tests = unname(as.matrix(Anova(fit))),
    compare = unlist(anova(update(fit, as.formula(smaller)), fit, test = "Chisq")[2, c(4, 3, 5)], use.names = FALSE),
    hc = t(sapply(0:3, function(k) sqrt(diag(vcovHC(fit, paste0("HC", k)))))),
    vif = unname(as.matrix(suppressMessages(vif(fit)))[, 1]),
    wald_test = linearHypothesis(fit, hypothesis, c(0.5, -1), vcov. = vcovHC(fit, "HC1"))$Chisq[2],
    diagnostics = unname(cbind(hatvalues(weighted), cooks.distance(weighted), resid(weighted, "pearson"), resid(weighted))),
    margins = unname(cbind(m[[2]][, 1], se(m[[2]][, -1]))),
    difference = unname(cbind(m[[2]][, 1] - m[[1]][, 1], se((m[[2]] - m[[1]])[, -1]))),
    log_ratio = unname(cbind(log(m[[2]][, 1] / m[[1]][, 1]), se(m[[2]][, -1] / m[[2]][, 1] - m[[1]][, -1] / m[[1]][, 1]))),
    hosmer_lemeshow = c(sum((rowsum(cbind(y, 1 - y), group) - expected)^2 / expected), nlevels(group) - 2),
    line = unname(coef(glm(y ~ qlogis(p), binomial, control = tight))), brier = mean((y - p)^2),
    delong = as.numeric(ci.auc(roc(y, p, direction = "<", quiet = TRUE)))[-2]
  )
}

subgroups <- glm(low ~ age + group * smoke, binomial, births, control = tight)
smoking <- summary(pairs(emmeans(subgroups, ~ smoke | group), reverse = TRUE))

# NV separates, so the fits that hold another coefficient are those of the rows without it.
endometrial <- read.csv("endometrial.csv")
rest <- glm(HG ~ PI + EH, binomial, subset(endometrial, NV == 0), control = tight)
rise <- function(value) deviance(glm(HG ~ PI + EH + offset(value * NV), binomial, endometrial, control = tight)) - deviance(rest)

answers <- list(
  cases = list(
    plain = case("low ~ age + lwt + ht + group * smoke", "low ~ age + group", births, "births", list(smoke = 0:1), "group", c("age", "groupother")),
    weights = case("low ~ poly(age, 2, raw = TRUE) + group + ui + offset(-lwt / 100)", "low ~ age + offset(-lwt / 100)", births, "births", list(age = c(20, 30)), "ui", c("ui", "groupwhite"), "w"),
    counts = case("cbind(ncases, ncontrols) ~ agegp + alcgp + tobgp", "cbind(ncases, ncontrols) ~ agegp + alcgp", esoph, "esoph", list(alcgp = c("0-39g/day", "120+")), "tobgp", c("alcgp120+", "tobgp30+"))
  ),
  smoking = cbind(smoking$estimate, smoking$SE),
  separated = rbind(profiled(rest, 1), c(uniroot(function(value) rise(value) - qchisq(0.95, 1), c(0, 5), tol = 1e-12)$root, NA, pchisq(rise(0), 1, lower.tail = FALSE)), profiled(rest, 2), profiled(rest, 3))
)
writeLines(jsonlite::toJSON(answers, digits = 12, auto_unbox = TRUE, null = "null", na = "null"), "inference.json")
