#include "fit/starts/start.hpp"

#include "fit/solvers/line_search.hpp"
#include "fit/solvers/newton_iterates.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {
namespace {

// The log-odds, with half an average row added to each side if one side is empty.
double log_odds(double events, double non_events, double row_weight) {
  const double extra = events > 0 && non_events > 0 ? 0 : row_weight / 2;
  return std::log((events + extra) / (non_events + extra));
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

}  // namespace

passes::Design design_request(const Model& model, const Totals& totals, Start kind) {
  const double row_weight = totals.weight() / totals.rows;
  passes::Design request{Vector(model.size())};
  if (kind == Start::glm) {
    // From mu = 3/4 or 1/4 the working response is +-(log 3 + 4/3); from mu = 1/2 it is +-2.
    request.gain = (std::log(3.0) + 4.0 / 3) / 2;
    return request;
  }
  if (model.nuisance().has_cells())
    for_each_range(model.layout.intercepts(), 10 * kFetch, model.source.threads,
                   [&](Index first, Index last) {
                     for (Index c = first; c < last; ++c)
                       request.coefficients[c] =
                           log_odds(totals.cell_outcomes(c, 0), totals.cell_outcomes(c, 1), row_weight);
                   });
  if (std::count(model.columns.begin(), model.columns.end(), 0))
    request.coefficients[0] = log_odds(totals.events, totals.non_events, row_weight);
  return request;
}

Point regression_start(Model& model, const passes::Design& request, const Derivatives& design) {
  Point null{request.coefficients, {}};
  null.coefficients.resize(model.size());
  const Penalty& penalty = model.penalty();
  const NormalEquations equations(design, model.columns, Vector(model.columns.size()), {},
                                  Absorption::kRough);
  Vector step = equations.solve(design.gradient);
  // With rare events the regression can overshoot. Without an offset, the design pass gave the deviance to
  // beat.
  if (!model.layout.has_offset && !penalty.depends_on_rows() && request.gain == 1) {
    if (model.options.has_intercept() && penalty.l2() == 0)
      as_discriminant(step, null.coefficients[0], design);
    if (model.nuisance().has_cells() && penalty.l2() == 0)
      stretch_with_cells(step, null.coefficients, design, model.layout);
    null.sums.deviance = design.deviance;
    null.sums.gradient = design.gradient;
    if (auto point = line_search(model, null, step)) return std::move(*point);
    return model.evaluate(std::move(null.coefficients), true);
  }
  Point point = model.evaluate(plus_scaled(null.coefficients, 1, step), true);
  if (point.sums.deviance <= design.deviance && !penalty.depends_on_rows()) return point;
  Point plain = model.evaluate(std::move(null.coefficients), true);
  return point.sums.deviance <= plain.sums.deviance ? std::move(point) : std::move(plain);
}

int single_outcome(const passes::Design& request, const Derivatives& design, Index column) {
  constexpr double kRounding = 1e-9;
  const double rate = 1 / (1 + std::exp(-request.coefficients[0]));
  const double sum = design.information(column, 0) / (rate * (1 - rate));
  const double share_of_events = design.gradient[column] / request.gain / sum + rate;
  if (std::abs(share_of_events - 1) < kRounding) return 1;
  if (std::abs(share_of_events) < kRounding * rate) return -1;
  return 0;
}

std::vector<Vector> firth_starts(const Model& model, Vector start) {
  Options unpenalised = model.options;
  unpenalised.firth = false;
  Model plain(model.source, unpenalised, {});
  plain.pass = model.pass;
  plain.columns = model.columns;
  plain.scales = model.scales;
  std::vector<Vector> peaks;
  double previous = kInfinity, best = kInfinity;
  bool was_rising = false;
  const auto note_peak = [&](const Point& point, const NormalEquations& equations, const Vector& step) {
    const double penalty = -model.mean_weight * equations.log_determinant();
    const double deviance = point.sums.deviance + penalty;
    const bool rises = deviance < previous;
    if (rises && was_rising) peaks.pop_back();
    if (rises) peaks.push_back(point.coefficients);
    was_rising = rises;
    previous = deviance;
    best = std::min(best, deviance);
    // Under separation the penalty grows without end, and soon no fall in the deviance could make up for it.
    const bool is_done = plain.step_size(step, point.coefficients) < 1e-3 || penalty > best;
    return !is_done;
  };
  visit_newton_iterates(plain, start, note_peak);
  if (peaks.empty()) peaks.push_back(std::move(start));
  return peaks;
}

}  // namespace fastlogit
