# Writes R's answers for a design with empty cells, and for a two-way covariance with negative eigenvalues.
suppressMessages(for (name in c("emmeans", "sandwich")) library(name, character.only = TRUE))
tight <- glm.control(1e-14, 100)
births <- read.csv("births.csv", stringsAsFactors = TRUE)

# No black mother smokes here. emmeans gives NA for whatever needs that cell.
gap <- subset(transform(births, smoke = factor(smoke)), !(group == "black" & smoke == 1))
# A tighter tolerance would hide the aliased column from glm, so it starts again from its own answer instead.
fit <- glm(low ~ group * smoke, binomial, gap)
fit <- update(fit, etastart = predict(fit))
grid <- regrid(ref_grid(fit))
by_group <- summary(emmeans(grid, ~group, weights = "proportional"))
cells <- summary(emmeans(grid, ~ group * smoke))
link <- emmeans(fit, ~ smoke | group)
smoking <- summary(contrast(link, "revpairwise"))

births$a <- births$age %% 4
births$b <- births$lwt %% 5
fit <- glm(low ~ 0 + group + age + lwt, binomial, births, control = tight)
two_way <- function(fix) vcovCL(fit, ~ a + b, type = "HC0", multi0 = FALSE, fix = fix)
stopifnot(min(eigen(two_way(FALSE))$values) < 0)

answers <- list(
  by_group = unname(as.list(by_group[, 1:3])),
  cells = unname(as.list(cells[, 1:4])),
  smoking = unname(as.list(smoking[, 2:4])),
  repaired = unname(two_way(TRUE))
)
jsonlite::write_json(answers, "estimable.json", digits = NA, na = "null")
