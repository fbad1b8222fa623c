#include "fit/many/carrier_fit.hpp"

#include "fit/solvers/convergence.hpp"
#include "fit/solvers/quasi_newton.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

bool is_no_higher(const ScanPoint& after, const ScanPoint& before) {
  return after.deviance <= before.deviance + 1e-11 * (std::abs(before.deviance) + 1);
}

Point for_secants(const ScanPoint& from) {
  Point point{from.coefficients, {}};
  point.sums.gradient = from.score;
  return point;
}

}  // namespace

std::optional<Cholesky> ScanDesign::factorise(const Matrix& information, bool with_candidate) const {
  constexpr double kLeastPivot = 1e-5;  // as a share of the diagonal; below it, too many digits are lost
  const Index first = has_intercept ? 0 : 1, end = with_candidate ? information.rows : information.rows - 1;
  Vector floors(information.rows, kInfinity);
  for (Index j = first; j < end; ++j) floors[j] = kLeastPivot * std::abs(information(j, j));
  Cholesky factor(information, floors);
  for (Index j = first; j < end; ++j)
    if (!factor.kept(j)) return std::nullopt;
  return factor;
}

CarrierFit::CarrierFit(const ScanDesign& design, const CandidateRows& rows, const CandidateRows& carriers,
                       double unit, bool firth)
    : design_(design), rows_(rows), carriers_(carriers), unit_(unit), firth_(firth) {}

// The largest change that the step makes to a typical term of the linear predictor.
double CarrierFit::step_size(const Vector& step) const {
  if (!std::isfinite(dot(step, step))) return kInfinity;
  double size = std::abs(step.back()) * unit_;
  for (Index j = 0; j < length(design_.units); ++j)
    size = std::max(size, std::abs(step[j]) * design_.units[j]);
  return size;
}

Vector CarrierFit::shortened(Vector step, double longest) const {
  if (const double size = step_size(step); size > longest) scale(step, longest / size);
  return step;
}

// Firth's penalty subtracts log det(X'WX) from the deviance. Only `rows` count towards its gradient.
std::optional<ScanPoint> CarrierFit::penalised(const CandidateRows& rows, Vector coefficients,
                                               LikelihoodSums sums) const {
  ScanPoint point{std::move(coefficients), sums, sums.deviance, sums.score};
  if (!firth_) return point;
  const std::optional<Cholesky> factor = design_.factorise(sums.information, true);
  if (!factor) return std::nullopt;
  for (Index j = 0; j < factor->size(); ++j)
    if (factor->kept(j)) point.deviance -= std::log(factor->pivot(j));
  add_scaled(point.score, 1, rows.firth_score(point.coefficients, factor->inverse()));
  return point;
}

std::optional<ScanPoint> CarrierFit::exact(const Vector& coefficients) const {
  poll_interrupt();
  return penalised(rows_, coefficients, rows_.likelihood(coefficients));
}

// Its deviance is right only up to a constant.
std::optional<ScanPoint> CarrierFit::approximate(const Quadratic& others, const Vector& coefficients) const {
  LikelihoodSums sums = carriers_.likelihood(coefficients);
  const Vector move = plus_scaled(coefficients, -1, others.centre);
  for (Index j = 0; j < length(move); ++j) {
    const double score = others.score[j] - dot(others.information.row(j), move.data(), length(move));
    sums.score[j] += score;
    sums.deviance -= (others.score[j] + score) * move[j];
  }
  add_scaled(sums.information.values, 1, others.information.values);
  return penalised(carriers_, coefficients, std::move(sums));
}

// The quadratic with which the approximation has this point's score and X'WX.
std::optional<CarrierFit::Quadratic> CarrierFit::match(const ScanPoint& point) const {
  Quadratic others{point.coefficients, Vector(rows_.width()), point.plain.information};
  add_scaled(others.information.values, -1, carriers_.likelihood(point.coefficients).information.values);
  const std::optional<ScanPoint> without_score = approximate(others, point.coefficients);
  if (!without_score) return std::nullopt;
  others.score = plus_scaled(point.score, -1, without_score->score);
  return others;
}

bool CarrierFit::start(const ScanPoint& shared, const Indices& carriers_and_gaps) {
  if (carriers_.shared->rows == 0) {
    const std::optional<ScanPoint> point = exact(shared.coefficients);
    if (point) first_ = {point->coefficients, point->score, point->plain.information};
    return point.has_value();
  }
  CandidateRows removed = rows_.subset(carriers_and_gaps);
  std::fill(removed.values.begin(), removed.values.end(), 0.0);
  const LikelihoodSums sums = removed.likelihood(shared.coefficients);
  first_ = {shared.coefficients, plus_scaled(shared.score, -1, sums.score), shared.plain.information};
  add_scaled(first_.information.values, -1, sums.information.values);
  if (!firth_) return true;
  const std::optional<Cholesky> factor = design_.factorise(shared.plain.information, false);
  if (factor) add_scaled(first_.score, -1, removed.firth_score(shared.coefficients, factor->inverse()));
  return factor.has_value();
}

// Minimises the approximation. Unless it `is_free`, the candidate's coefficient stays where it is.
std::optional<ScanPoint> CarrierFit::minimise(const Quadratic& others, bool is_free) const {
  constexpr int kMostSteps = 40, kMostHalvings = 10;
  constexpr double kLongestStep = 2, kLastStep = 1e-10;
  std::optional<ScanPoint> point = approximate(others, others.centre);
  Secants secants;  // X'WX leaves out the curvature of Firth's penalty, which these learn
  for (int iteration = 0; point && iteration < kMostSteps; ++iteration) {
    const std::optional<Cholesky> factor = design_.factorise(point->plain.information, is_free);
    if (!factor) break;
    const auto solve = [&](Vector side) {
      factor->solve(side);
      return side;
    };
    Vector step = shortened(secants.step(solve, point->score, false), kLongestStep);
    if (step_size(step) <= kLastStep) return point;
    std::optional<ScanPoint> next;
    for (int halvings = 0; !next && halvings < kMostHalvings; ++halvings) {
      next = approximate(others, plus_scaled(point->coefficients, 1, step));
      if (next && !is_no_higher(*next, *point)) next.reset();
      scale(step, 0.5);
    }
    if (next && firth_) secants.add(for_secants(*point), for_secants(*next));
    point = std::move(next);
  }
  return std::nullopt;
}

std::optional<ScanPoint> CarrierFit::converge(bool is_free, double last_step) const {
  constexpr int kMostPasses = 20;
  constexpr double kLongestStep = 1;  // as far as the quadratic is trusted
  const bool has_carriers = carriers_.shared->rows > 0;
  std::optional<ScanPoint> best = minimise(first_, is_free), previous;
  if (!best) return std::nullopt;
  Vector trial = best->coefficients;
  if (!has_carriers)
    trial = plus_scaled(first_.centre, 1, shortened(plus_scaled(trial, -1, first_.centre), kLongestStep));
  for (int pass = 0; pass < kMostPasses; ++pass) {
    std::optional<ScanPoint> point = exact(trial);
    if (!point || (previous && !is_no_higher(*point, *previous))) break;
    const std::optional<Quadratic> others = match(*point);
    best = others ? minimise(*others, is_free) : std::nullopt;
    if (!best) break;
    const Vector step = plus_scaled(best->coefficients, -1, trial);
    if (step_size(step) <= last_step) {
      // The last step is too short to need a pass. The penalised score falls to 0 along it, while the plain
      // score of a Firth fit hardly changes.
      point->coefficients = best->coefficients;
      point->deviance -= dot(point->score, step);
      point->plain.deviance =
          firth_ ? point->plain.deviance - 2 * dot(point->plain.score, step) : point->deviance;
      point->plain.information = best->plain.information;
      return point;
    }
    add_scaled(trial, 1, shortened(step, kLongestStep));
    previous = std::move(point);
  }
  return std::nullopt;
}

std::optional<CandidateEstimate> CarrierFit::estimate() const {
  std::optional<ScanPoint> point = converge(true, 4 * kExactStep);
  if (!point) return std::nullopt;
  const std::optional<Cholesky> factor = design_.factorise(point->plain.information, true);
  if (!factor) return std::nullopt;
  return CandidateEstimate{std::move(*point), factor->inverse()};
}

std::optional<double> CarrierFit::deviance_at_zero() const {
  constexpr double kLastStep = 1e-5;  // the deviance's error is of the order of its square
  const std::optional<ScanPoint> point = converge(false, kLastStep);
  if (!point) return std::nullopt;
  return point->deviance;
}

}  // namespace fastlogit
