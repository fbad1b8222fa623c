#include "fit/many/path_search.hpp"

#include <numeric>

#include "algebra/lasso.hpp"
#include "fit/solvers/lasso_solver.hpp"

namespace fastlogit {
namespace {

// The BFGS update H + yy' / s'y - Hss'H / s'Hs, after which H takes the step s to the gradient's change y.
void correct_along(Matrix& h, const Vector& step, const Vector& gradient_change) {
  Vector expected(step.size());
  multiply(h, step.data(), expected.data());
  const double before = dot(step, expected), after = dot(step, gradient_change);
  // A large disagreement comes from rounding, or from a step too long for the quadratic to hold.
  if (!(after > 0.05 * before && after < 20 * before)) return;
  for (Index i = 0; i < h.rows; ++i) {
    add_scaled(h.row(i), gradient_change[i] / after, gradient_change.data(), h.cols);
    add_scaled(h.row(i), -expected[i] / before, expected.data(), h.cols);
  }
}

}  // namespace

PathSearch::PathSearch(const Training& rows, Index place, double penalty, const Evaluation& neighbour,
                       std::shared_ptr<const SharedCurvature> near)
    : training(rows), number(place), curvature(std::move(near)), best(neighbour), penalty_(penalty) {
  step_from_best(nullptr);
}

double PathSearch::objective(const Evaluation& at) const {
  double sum = 0;
  for (Index j = 1; j < length(at.coefficients); ++j)
    if (const double b = at.coefficients[j]; b != 0)
      sum += 2 * training.l1[j] * std::abs(b) + training.l2[j] * b * b;
  return at.deviance + penalty_ * sum;
}

Vector PathSearch::strength() const {
  Vector result(trial.size());
  for (Index j = 1; j < length(result); ++j)
    if (training.spreads[j] > 0)
      result[j] = std::abs(best.gradient[j]) / std::max(penalty_ * training.l1[j], 1e-300);
  return result;
}

Indices PathSearch::wanted_columns() const {
  // The strong rule (Tibshirani and others, 2012): a score moves about as fast as the penalty, and this set
  // should last a few of those.
  constexpr double kStrong = 0.8;
  if (length(trial) > kFewColumns) {
    Vector either = trial;
    for (Index j = 0; j < length(trial); ++j) either[j] = trial[j] != 0 || best.coefficients[j] != 0;
    return working_set(either, strength(), kStrong);
  }
  Indices all(trial.size());
  std::iota(all.begin(), all.end(), 0);
  return all;
}

void PathSearch::step_from_best(const Evaluation* earlier) {
  const Indices& columns = curvature->columns;
  const Index n = length(columns);
  const auto among = [&](const Vector& values) {
    Vector some(n);
    for (Index k = 0; k < n; ++k) some[k] = values[columns[k]];
    return some;
  };
  LassoProblem problem{curvature->matrix,  among(best.gradient), among(best.coefficients),
                       among(training.l1), among(training.l2),   training.has_intercept};
  scale(problem.curvature.values, best.weight / curvature->matrix(0, 0));
  if (earlier)
    correct_along(problem.curvature, plus_scaled(problem.coefficients, -1, among(earlier->coefficients)),
                  plus_scaled(among(earlier->gradient), -1, problem.gradient));
  scale(problem.l1, penalty_);
  scale(problem.l2, penalty_);
  for (Index k = 0; k < n; ++k)
    if (training.spreads[columns[k]] == 0 && !(k == 0 && training.has_intercept)) problem.l1[k] = kInfinity;
  // Among many columns the descent is expensive, so an early step is solved only as finely as its curvature
  // is known.
  const bool is_rough = length(trial) > kFewColumns && size_ > 1e-4;
  if (is_rough) problem.gain = 1e-2;
  const LassoStep step = solve_lasso(std::move(problem));

  trial = best.coefficients;
  Vector outside = strength();
  for (Index j = 1; j < length(trial); ++j)
    if (trial[j] != 0) outside[j] = kInfinity;
  outside[0] = 0;
  size_ = 0;
  for (Index k = 0; k < n; ++k) {
    const Index j = columns[k];
    const double unit = j ? training.sizes[j] : 1;
    size_ = std::max(size_, std::abs(step.change[k]) * unit / std::max(1.0, std::abs(trial[j]) * unit));
  }
  // A column whose rows have lost their weight asks for a step that no halving would bring back.
  constexpr double kLongest = 2;
  const double share = size_ > kLongest ? kLongest / size_ : 1;
  size_ *= share;
  for (Index k = 0; k < n; ++k) {
    trial[columns[k]] += share * step.change[k];
    outside[columns[k]] = 0;
  }
  if (!std::isfinite(dot(step.change, step.change))) state = failed;
  const bool has_all = *std::max_element(outside.begin(), outside.end()) <= 1 + 1e-7;
  is_complete_ = step.is_solved && has_all && !is_rough;
  wants_curvature = !has_all;
}

void PathSearch::observe(Evaluation here, double slow_rate) {
  constexpr int kMostIterations = 100;
  // The last step is taken. It leaves about its size times the rate, which is at most a half.
  constexpr double kLastStep = 1e-6, kError = 1e-8, kLeastSlope = 0.01;
  if (++iterations > kMostIterations) {
    state = failed;
    return;
  }
  const bool is_first = iterations == 1;
  // The neighbour's point is a fair one to beat, except at the start of a fold's sequence.
  const double before = is_first && !(best.deviance > 0) ? kInfinity : objective(best);
  was_refused_ = !(objective(here) <= before * (1 + 1e-12));
  if (was_refused_) {
    trial = plus_scaled(best.coefficients, 0.5, plus_scaled(trial, -1, best.coefficients));
    wants_curvature = true;
    size_ /= 2;
    return;
  }
  const double last_size = size_;
  const Evaluation earlier = std::exchange(best, std::move(here));
  step_from_best(earlier.deviance > 0 ? &earlier : nullptr);
  const double rate = size_ / last_size;
  // A fold gives only its held-out deviance, which moves by its slope times the error in the coefficients.
  // That slope is a few times the penalty plus sampling noise.
  const double slope =
      training.fold == passes::kNoFold ? 1 : std::clamp(4 * (penalty_ + training.noise), kLeastSlope, 1.0);
  const bool is_near = size_ * slope <= kLastStep && size_ * slope * rate <= kError;
  if (is_complete_ && state == searching && (size_ <= kError || (is_near && rate <= 0.5))) state = settled;
  wants_curvature |= rate > slow_rate;
}

}  // namespace fastlogit
