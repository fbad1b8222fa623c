# Writes R's answers for the formula language: chosen terms on birthwt, and random formulas on simulated rows.
library(splines)
invisible(Sys.setlocale("LC_COLLATE", "C"))
fit <- function(formula, data) suppressWarnings(glm(as.formula(formula), binomial, data, control = glm.control(1e-10, 200)))

births <- transform(read.csv("birthwt.csv"), group = c("white", "black", "other")[race], old = age > 25)
write.csv(births, "births.csv", row.names = FALSE)
terms <- c(
  "ns(lwt, df = 4)", "ns(lwt, 1)", "ns(age, knots = c(20, 25), Boundary.knots = c(17, 33))", "0 + ns(age, df = 3, intercept = TRUE)",
  "splines::bs(age, knots = 22, degree = 2, Boundary.knots = c(10, 50))", "poly(age, degree = 2, raw = T)",
  "scale(age, center = 30, scale = 10)", "scale(age, center = 20)", "scale(age, F)", "scale(age, scale = 2)",
  "relevel(factor(group), ref = 'white')", "relevel(factor(race), 2)", "relevel(factor(race), '3')",
  "factor(group, levels = c('white', 'other', 'black'))", "factor(race, levels = c(3, 1))",
  "factor(race, labels = c('w', 'b', 'o'))", "factor(race, 1:3, c('w', 'rest', 'rest'))", "factor(smoke, labels = 'L')",
  "ordered(race)", "ordered(pmin(ftv, 4))", "ordered(group, levels = c('white', 'other', 'black')) * age", "ordered(race)/age",
  "0 + ordered(race)", "factor(race, ordered = TRUE)", "I(ordered(group, levels = c('white', 'other', 'black')) > 'white')",
  "interaction(group, smoke)", "interaction(old, race, sep = '_', lex.order = TRUE)",
  "as.numeric(factor(group))", "as.numeric(relevel(factor(group), 'white'))", "as.numeric(old)", "as.integer(lwt/10)",
  "as.numeric(as.character(factor(ftv * 2)))", "as.logical(ptl)",
  "cut(age, seq(10, 50, by = 20))", "cut(lwt, seq(80, 250, length.out = 3), include.lowest = TRUE)", "cut(lwt, 1:3 * 90 - 50)",
  "cut(age, c(15, 20, 30), labels = FALSE)", "cut(age, 3, labels = F, right = F)",
  "I(race %in% 2:3)", "I(2 * age%%3)", "I(age - 1%/%2 * lwt)", "I(age %in% -1:20L)", "round(lwt, -1)", "log(lwt, base = 2)",
  "factor(ftv/10, levels = seq(0, 0.3, 0.1))", "I(ordered(race, levels = 3:1) > 2)", "I(age %in% seq(to = 22, length.out = 3))",
  "pmax(age, 20, lwt/6)", "old/lwt", "lwt:old", "0 + old + group", "group:old - 1", "old * group", "0 + lwt:old + I(ptl > 0)"
)
chosen <- lapply(setNames(nm = terms), function(term) as.list(na.omit(coef(fit(paste("low ~", term), births)))))

set.seed(1)
n <- 700
rows <- data.frame(
  x = round(rnorm(n), 3), z = round(runif(n, 1, 3), 3), g = sample(c("a", "b", "c"), n, TRUE), h = sample(c("u", "v"), n, TRUE),
  p = runif(n) < 0.5, q = runif(n) < 0.4, k = sample(3, n, TRUE)
)
rows$y <- rbinom(n, 1, plogis(with(rows, 0.4 * x * p + 0.3 * (g == "a") - 0.2 * z * q)))
write.csv(rows, "mixed.csv", row.names = FALSE)
variables <- c("x", "z", "g", "h", "p", "q", "factor(k)", "I(z > 2)", "poly(x, 2)", "ordered(k)")
draw <- function() {
  pool <- sample(variables, 4)
  term <- function() paste(sample(pool, sample(3, 1, prob = c(4, 4, 2))), collapse = sample(c(":", ":", "*", "/"), 1))
  paste("y ~", paste(c(if (runif(1) < 0.4) "0", replicate(sample(3, 1), term())), collapse = " + "))
}
drawn <- lapply(setNames(nm = unique(replicate(400, draw()))), function(formula) with(fit(formula, rows), c(rank, deviance)))
jsonlite::write_json(list(chosen = chosen, drawn = drawn), "formulas.json", auto_unbox = TRUE, digits = 12, pretty = TRUE)
