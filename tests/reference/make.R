# Writes the data sets and R's answers that the tests compare with.
library(splines)
data(api, package = "survey")
data(endometrial, package = "brglm2")
sets <- list(
  infert = infert, esoph = esoph, titanic = as.data.frame(Titanic), birthwt = MASS::birthwt, pima = MASS::Pima.tr2,
  apistrat = transform(apistrat, met = as.integer(sch.wide == "Yes"))[c("met", "ell", "meals", "stype", "dnum", "pw")],
  endometrial = endometrial
)
for (name in names(sets)) {
  write.csv(sets[[name]], paste0(name, ".csv"), row.names = FALSE)
  invisible(Sys.setlocale("LC_COLLATE", "C"))
  sets[[name]] <- read.csv(paste0(name, ".csv"), stringsAsFactors = TRUE)
}
attach(sets, warn.conflicts = FALSE)
tight <- glm.control(1e-10, 200)

# A second fit, from the first's answer, gives errors at the optimum rather than one step before it.
exact <- function(formula, data, ...) {
  fit <- suppressWarnings(do.call(glm, list(formula, binomial, data, control = tight, ...)))
  start <- ifelse(is.na(coef(fit)), 0, coef(fit))
  suppressWarnings(do.call(glm, list(formula, binomial, data, start = start, control = tight, ...)))
}

cases <- list()
add <- function(name, data, formula, fit, options = list(), covariance = vcov(fit), deviances = TRUE) {
  kept <- names(na.omit(coef(fit)))
  options <- modifyList(list(drop_first = TRUE, coef_label_style = "R"), options)
  cases[[name]] <<- c(
    list(data = data, formula = formula, options = options, coefficients = as.list(coef(fit)[kept]),
         std_errors = as.list(sqrt(diag(covariance))[kept])),
    if (deviances) list(deviance = deviance(fit), null_deviance = fit$null.deviance)
  )
}
same <- function(name, data, formula) add(name, data, formula, exact(as.formula(formula), sets[[data]]))

main <- "case ~ age + parity + education + spontaneous + induced"
same("main effects", "infert", main)
same("no intercept", "infert", "case ~ education + spontaneous - 1")
same("slopes by level", "infert", "case ~ education * spontaneous")
same("slopes without their main effect", "infert", "case ~ education + education:age")
same("nested", "infert", "case ~ education/spontaneous")
same("all pairs", "infert", "case ~ (age + parity + induced)^2 - age:parity")
same("factor by factor", "birthwt", "low ~ factor(race) * factor(smoke) + lwt")
same("three ways", "birthwt", "low ~ factor(smoke) * factor(ui) * age")
same("expressions and an offset", "birthwt", "low ~ log(lwt) + I(age^2) + age:smoke + offset(ui/2)")
same("comparison", "birthwt", "I(bwt < 2700) ~ I(lwt > 110) + sqrt(age)")
same("missing values and a text response", "pima", "type ~ glu + bp + skin + bmi")
same("all other columns", "pima", "type ~ .")
same("polynomial", "birthwt", "low ~ poly(lwt, 3) + scale(age)")
same("spline", "birthwt", "low ~ bs(lwt, df = 5) + smoke")
same("cut at breaks", "birthwt", "low ~ cut(lwt, c(0, 110, 130, 300))")
same("cut into intervals", "infert", "case ~ cut(age, 3) + induced")
same("collinear", "infert", "case ~ induced + spontaneous + I(induced + spontaneous) + age")

fit <- exact(as.formula(main), sets$infert)
last <- exact(as.formula(main), transform(sets$infert, education = relevel(education, "6-11yrs")))
add("last level as reference", "infert", main, last, list(drop_first = FALSE))
add("robust", "infert", main, fit, list(cov_type = "robust"), sandwich::sandwich(fit) * 248 / 247)
add("clustered", "infert", main, fit, list(cluster = "stratum"), sandwich::vcovCL(fit, sets$infert$stratum, type = "HC0"))
add("gradient descent", "infert", main, fit, list(method = "descent"))

repeated <- sets$titanic[rep(seq_len(32), sets$titanic$Freq), ]
formula <- "Survived ~ Class + Sex + Age"
add("frequency weights", "titanic", formula, exact(as.formula(formula), repeated), list(fweights = "Freq"))
expanded <- with(sets, rbind(cbind(esoph[rep(1:88, esoph$ncases), ], y = 1), cbind(esoph[rep(1:88, esoph$ncontrols), ], y = 0)))
add("counts", "esoph", "cbind(ncases, ncontrols) ~ alcgp + tobgp", exact(y ~ alcgp + tobgp, expanded))

formula <- "met ~ ell + meals + stype"
weighted <- function(ids) {
  survey::svyglm(as.formula(formula), survey::svydesign(ids, weights = ~pw, data = sets$apistrat), family = quasibinomial(), control = glm.control(1e-14, 200))
}
add("sampling weights", "apistrat", formula, weighted(~1), list(pweights = "pw"), deviances = FALSE)
add("sampling weights in clusters", "apistrat", formula, weighted(~dnum), list(pweights = "pw", cluster = "dnum"), deviances = FALSE)

formula <- "low ~ factor(race):factor(smoke) + lwt + age"
cube <- exact(low ~ factor(race):factor(smoke) + lwt + age - 1, sets$birthwt)
add("cube", "birthwt", formula, cube, list(cube = TRUE), deviances = FALSE)
add("cube, robust", "birthwt", formula, cube, list(cube = TRUE, cov_type = "robust"), sandwich::sandwich(cube) * 189 / 188, FALSE)
add("cube, clustered", "birthwt", formula, cube, list(cube = TRUE, cluster = "age"), sandwich::vcovCL(cube, sets$birthwt$age, type = "HC0"), FALSE)

chosen <- subset(transform(sets$infert, losses = spontaneous + induced), age > 25 & losses < 3)
add("transforms", "infert", "case ~ losses + age", exact(case ~ losses + age, chosen),
    list(transforms = list(losses = "spontaneous + induced"), row_selection = "age > 25 & losses < 3"))

firth <- function(formula, data, ...) {
  do.call(glm, list(as.formula(formula), binomial, data, method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-12, maxit = 1000, ...))
}
add("Firth", "endometrial", "HG ~ NV + PI + EH", firth("HG ~ NV + PI + EH", sets$endometrial), list(firth = TRUE), deviances = FALSE)
formula <- "Survived ~ Class * Sex + Age"
add("Firth with weights", "titanic", formula, firth(formula, repeated), list(firth = TRUE, fweights = "Freq"), deviances = FALSE)

steps <- list()
select <- function(name, start, control, ...) {
  found <- step(glm(as.formula(start), binomial, sets$birthwt, control = tight), trace = 0, ...)
  add(name, "birthwt", start, exact(formula(found), sets$birthwt), list(variable_selection = control))
  steps[[name]] <<- list(step = as.character(found$anova$Step), aic = found$anova$AIC)
}
upper <- "~ age + lwt + factor(race) + smoke + ptl + ht + ui + ftv"
select("backward", paste("low", upper), list(method = "backward"), direction = "backward")
select("forward by BIC", "low ~ 1", list(method = "forward", scope = upper, k = log(189)), direction = "forward", scope = upper, k = log(189))
pairs <- list(lower = "~ age", upper = "~ (age + ftv + smoke + ui + lwt)^2")
select("both ways, with interactions", "low ~ age + ftv + smoke + ui", list(scope = pairs), scope = lapply(pairs, as.formula))

link <- predict(fit, sets$infert[1:10, ], se.fit = TRUE)
response <- predict(fit, sets$infert[1:10, ], type = "response", se.fit = TRUE)
predictions <- lapply(list(prediction = response$fit, std_error = response$se.fit, lower = plogis(link$fit - qnorm(0.95) * link$se.fit),
                           upper = plogis(link$fit + qnorm(0.95) * link$se.fit), residual = residuals(fit, "response")[1:10]), unname)
jsonlite::write_json(list(cases = cases, steps = steps, predictions = predictions), "answers.json", auto_unbox = TRUE, digits = NA, pretty = TRUE)
