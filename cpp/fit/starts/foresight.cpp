#include "fit/starts/foresight.hpp"

#include "fit/solvers/convergence.hpp"
#include "fit/solvers/quasi_newton.hpp"

namespace fastlogit {
namespace {

constexpr double kLongestStep = 0.2;       // beyond it, a step needs a line search
constexpr double kLongestLastStep = 1e-5;  // a Newton step leaves an error of about its square

// The part of the gradient's change over a step that X'WX at the step's start does not account for.
Vector nonlinear_change(const Derivatives& from, const Vector& step, const Derivatives& to) {
  return plus_scaled(plus_scaled(to.gradient, -1, from.gradient), 1, multiply(from, step));
}

Matrix change_in_information(const Derivatives& from, const Derivatives& to) {
  Matrix change = to.information;
  add_scaled(change.values, -1, from.information.values);
  return change;
}

// The Frobenius norm of a change in X'WX, in the units in which X'WX is the identity. So it does not depend
// on how the columns are scaled or combined.
double relative_norm(Matrix change, const NormalEquations& equations) {
  const Matrix ratio = equations.solve_rows(std::move(change));
  return std::sqrt(std::max(dot(ratio.values, transposed(ratio).values), 0.0));
}

// Newton's step errs by the curvature's change along it. This one allows for that.
Vector corrected_step(Model& sample, const Point& sampled, const Vector& plain,
                      const NormalEquations& equations) {
  Vector step = plain;
  for (int round = 0; round < 2; ++round) {
    const Point end = sample.evaluate(plus_scaled(sampled.coefficients, 1, step), false);
    step = plus_scaled(plain, 1, equations.solve(nonlinear_change(sampled.sums, step, end.sums)));
  }
  return step;
}

// A last pass would serve only to bring X'WX up to date after a tiny step. The sample can do that too, and
// the step before shows how well, since there the true change is known. If what the sample would miss is
// no more than the change over a step of kExactStep, the standard errors are as exact as after any fit.
Point with_last_step(Model& model, Model& sample, const Derivatives& before,
                     const Derivatives& sampled_before, Point point) {
  const NormalEquations equations(point.sums, model.columns, model.pivot_floors(point.sums, 0.1));
  if (!equations.all_kept()) return point;
  const Vector step = equations.solve(point.sums.gradient);
  const double size = model.step_size(step, point.coefficients);
  if (!(size > kExactStep && size < kLongestLastStep)) return point;

  const Derivatives sampled = sample.evaluate(point.coefficients, true).sums;
  const Matrix change = change_in_information(before, point.sums);
  Matrix missed = change_in_information(sampled_before, sampled);
  add_scaled(missed.values, -1, change.values);
  if (!(size * relative_norm(missed, equations) < kExactStep * relative_norm(change, equations)))
    return point;

  add_scaled(point.coefficients, 1, step);
  const Derivatives sampled_after = sample.evaluate(point.coefficients, true).sums;
  Derivatives& sums = point.sums;
  sums.deviance -= dot(sums.gradient, step);
  sums.gradient = nonlinear_change(sampled, step, sampled_after);
  add_scaled(sums.information.values, 1, change_in_information(sampled, sampled_after).values);
  sums.factorised.reset();
  return point;
}

}  // namespace

Point approach_with_foresight(Model& model, Model& sample, Point start, const NormalEquations& equations) {
  const Vector plain = equations.solve(start.sums.gradient);
  const double size = model.step_size(plain, start.coefficients);
  if (!(size > kExactStep && size < kLongestStep)) return start;
  const Point sampled = sample.evaluate(start.coefficients, true);
  const Vector step = corrected_step(sample, sampled, plain, equations);
  Point next = model.evaluate(plus_scaled(start.coefficients, 1, step), true);
  if (!no_worse(next.sums.deviance, start.sums.deviance)) return start;
  if (model.options.has_strict_tolerances()) return next;
  return with_last_step(model, sample, start.sums, sampled.sums, std::move(next));
}

}  // namespace fastlogit
