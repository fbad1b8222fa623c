#include "fit/start.hpp"

#include "fit/line_search.hpp"
#include "fit/newton.hpp"
#include "fit/quasi_newton.hpp"

namespace fastlogit {
namespace {

// The log-odds, with half an average row added to each side if one side is empty.
double log_odds(double events, double non_events, double row_weight) {
  const double extra = events > 0 && non_events > 0 ? 0 : row_weight / 2;
  return std::log((events + extra) / (non_events + extra));
}

Index sample_size(const Model& model, const Totals& totals) {
  const double columns = static_cast<double>(model.columns.size());
  const double rarer = std::min(totals.events, totals.non_events) / totals.weight();
  const double wanted = std::max({totals.rows / 32, 20 * columns, 4 * columns / rarer, 4096.0});
  return wanted * 6 <= totals.rows ? static_cast<Index>(wanted) : 0;
}

// The regression's slopes are too shallow. Stretched, they are Fisher's discriminant, which is the answer for
// normal predictors and is usually a step or two nearer to it for others.
void as_discriminant(Vector& step, double log_odds, const Derivatives& design) {
  const double rate = 1 / (1 + std::exp(-log_odds)), variance = rate * (1 - rate);
  const double r_squared = dot(step, design.gradient) * variance / design.information(0, 0);
  const double distance = r_squared / (variance * (1 - r_squared));  // Mahalanobis's, squared
  if (!(distance > 0 && distance < 6)) return;
  scale(step, 1 / (1 - r_squared));
  step[0] += (rate - 0.5) * distance;
}

// The same beside cells, whose log-odds are too shallow by about as much.
void stretch_with_cells(Vector& step, const Vector& log_odds, const Derivatives& design,
                        const Layout& layout) {
  constexpr Index kProbes = 1000;
  double variance = 0, weight = 0;
  for (Index c = 0; c < layout.intercepts(); c += 1 + layout.intercepts() / kProbes) {
    variance += design.cells_by_columns(c, 0) / (2 + 2 * std::cosh(log_odds[c]));
    weight += design.cells_by_columns(c, 0);
  }
  const double r_squared = dot(step, design.gradient) * variance / weight / design.information(0, 0);
  if (!(r_squared > 0 && r_squared < 0.5 && variance > 0.1 * weight)) return;
  add_scaled(step, r_squared, log_odds);
  scale(step, 1 / (1 - r_squared));
}

// A level with a handful of rows in the sample is better left to the whole data.
bool has_rare_level(const Model& model, const Derivatives& design, double row_weight) {
  return std::any_of(model.columns.begin(), model.columns.end(), [&](Index j) {
    return j < model.layout.columns() && model.indicators[j] && design.information(j, j) < 2 * row_weight;
  });
}

bool is_finite(const Derivatives& sums) {
  return std::isfinite(sums.deviance + dot(sums.gradient, sums.gradient));
}

// The error of X'WX sets how fast the passes below close in. An eighth of the rows balances its cost against
// theirs, for few columns and for many.
Point rough_information(Model& model, Model& sample, const Totals& totals, const Vector& coefficients) {
  const auto wanted = static_cast<Index>(totals.rows / 8);
  if (wanted < 2 * sample_size(model, totals)) return sample.evaluate(coefficients, true);
  const std::unique_ptr<Source> rows = model.source.sample(wanted);
  const double weight = Model(model, *rows, 1).totals().weight();
  if (!(weight > 0)) return sample.evaluate(coefficients, true);
  return Model(model, *rows, totals.weight() / weight).evaluate(coefficients, true);
}

// Gradient-only passes, until the next step should be too small to matter or progress slows.
std::optional<Vector> close_in(Model& model, Model& sample, const Totals& totals, Point seed) {
  constexpr int kMostPasses = 20;
  QuasiNewton search(seed.coefficients);
  std::optional<NormalEquations> equations;
  double previous_size = kInfinity;
  for (int pass = 0, slow = 0; pass < kMostPasses && slow < 3; ++pass) {
    if (pass == 1) seed = rough_information(model, sample, totals, search.trial);  // at nearly final weights
    if (pass <= 1) equations.emplace(seed.sums, model.columns, model.pivot_floors(seed.sums, 0.1));
    Derivatives sums = model.evaluate(search.trial, false).sums;
    if (!equations->all_kept() || !is_finite(sums)) return std::nullopt;
    if (!search.observe(std::move(sums), *equations)) return search.best.coefficients;
    const double size = model.step_size(search.step, search.trial),
                 rate = std::min(size / previous_size, 1.0);
    if (pass > 0 && size * std::max(rate, 0.01) <= kExactStep / 2) break;
    slow += rate > 0.5;
    previous_size = size;
  }
  return search.trial;
}

}  // namespace

passes::Design design_request(const Model& model, const Totals& totals, Start kind) {
  const double row_weight = totals.weight() / totals.rows;
  passes::Design request{Vector(model.size())};
  if (kind == Start::glm) {
    // From mu = 3/4 or 1/4 the working response is +-(log 3 + 4/3); from mu = 1/2 it is +-2.
    request.gain = (std::log(3.0) + 4.0 / 3) / 2;
    return request;
  }
  for (Index c = 0; c < model.layout.intercepts() && model.layout.cells; ++c)
    request.coefficients[c] = log_odds(totals.cell_outcomes(c, 0), totals.cell_outcomes(c, 1), row_weight);
  if (std::count(model.columns.begin(), model.columns.end(), 0))
    request.coefficients[0] = log_odds(totals.events, totals.non_events, row_weight);
  return request;
}

Point regression_start(Model& model, const passes::Design& request, const Derivatives& design) {
  Point null{request.coefficients, {}};
  null.coefficients.resize(model.size());
  if (model.layout.has_strata) return model.evaluate(std::move(null.coefficients), true);
  const NormalEquations equations(design, model.columns, Vector(model.columns.size()), {},
                                  Absorption::kRough);
  Vector step = equations.solve(design.gradient);
  // With rare events the regression can overshoot. Without an offset, the design pass gave the deviance to
  // beat.
  if (!model.layout.has_offset && !model.options.firth && request.gain == 1) {
    if (model.options.has_intercept() && model.options.l2 == 0)
      as_discriminant(step, null.coefficients[0], design);
    if (model.layout.cells && model.options.l2 == 0)
      stretch_with_cells(step, null.coefficients, design, model.layout);
    null.sums.deviance = design.deviance;
    null.sums.gradient = design.gradient;
    if (auto point = line_search(model, null, step)) return std::move(*point);
    return model.evaluate(std::move(null.coefficients), true);
  }
  Point point = model.evaluate(moved(null.coefficients, 1, step), true);
  if (point.sums.deviance <= design.deviance && !model.options.firth) return point;
  Point plain = model.evaluate(std::move(null.coefficients), true);
  return point.sums.deviance <= plain.sums.deviance ? std::move(point) : std::move(plain);
}

std::optional<Point> start_from_sample(Model& model, const Totals& totals) {
  const Index wanted = sample_size(model, totals) * (model.source.passes_are_dear() ? 4 : 1);
  if (!wanted) return std::nullopt;
  const std::unique_ptr<Source> rows = model.source.sample(wanted);
  const Totals counts = Model(model, *rows, 1).totals();
  if (!(counts.events > 0 && counts.non_events > 0)) return std::nullopt;

  Model sample(model, *rows, totals.weight() / counts.weight());
  const passes::Design request = design_request(sample, counts, Start::regression);
  Derivatives design = sample.run(request);
  sample.add_ridge(request.coefficients, design);
  if (!is_finite(design) || has_rare_level(sample, design, totals.weight() / counts.rows) ||
      !NormalEquations(design, sample.columns, sample.pivot_floors(design)).all_kept())
    return std::nullopt;
  for (Index j : sample.columns)
    if (design.information(j, j) < 1e-250) return std::nullopt;
  sample.measure_scales(design);
  // Sampling error is far larger than what a rough fit leaves undone.
  Outcome fitted = newton(sample, regression_start(sample, request, design), {8, 0.1, false});
  if (fitted.status != Status::converged) return std::nullopt;
  add_scaled(fitted.point.coefficients, 1, fitted.last_step);

  model.scales = sample.scales;
  std::optional<Vector> start = fitted.point.coefficients;
  if (!model.source.passes_are_dear()) start = close_in(model, sample, totals, std::move(fitted.point));
  if (!start) return std::nullopt;
  Point point = model.evaluate(std::move(*start), true);
  // Rows outside the sample may have made the design singular, or the start a bad one. The long way finds
  // out.
  const bool sound =
      is_finite(point.sums) && point.sums.deviance < 2 * totals.weight() &&
      NormalEquations(point.sums, model.columns, model.pivot_floors(point.sums, 0.1)).all_kept();
  return sound ? std::optional<Point>(std::move(point)) : std::nullopt;
}

std::vector<Vector> firth_starts(const Model& model, Vector start) {
  constexpr int kMostSteps = 40;
  Options unpenalised = model.options;
  unpenalised.firth = false;
  Model plain(model.source, unpenalised, {});
  plain.pass = model.pass;
  plain.scales = model.scales;
  std::vector<Vector> peaks;
  double previous = kInfinity, best = kInfinity;
  bool was_rising = false;
  std::optional<Point> point = plain.evaluate(start, true);
  for (int steps = 0; point && steps < kMostSteps; ++steps) {
    const NormalEquations equations(point->sums, model.columns, Vector(model.columns.size()));
    const double penalty = -model.mean_weight * equations.log_determinant();
    const double deviance = point->sums.deviance + penalty;
    const bool rises = deviance < previous;
    if (rises && was_rising) peaks.pop_back();
    if (rises) peaks.push_back(point->coefficients);
    was_rising = rises;
    previous = deviance;
    best = std::min(best, deviance);
    const Vector step = equations.solve(point->sums.gradient);
    // Under separation the penalty grows without end, and soon no fall in the deviance could make up for it.
    if (plain.step_size(step, point->coefficients) < 1e-3 || penalty > best) break;
    point = line_search(plain, *point, step);
  }
  if (peaks.empty()) peaks.push_back(std::move(start));
  return peaks;
}

}  // namespace fastlogit
