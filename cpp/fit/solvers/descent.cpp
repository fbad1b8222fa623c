#include "fit/solvers/descent.hpp"

#include "fit/solvers/quasi_newton.hpp"

namespace fastlogit {
namespace {

// The textbook iteration, in the user's units.
Outcome with_given_step(Model& model, const Vector& start) {
  constexpr int kMostRises = 20;
  const Options& options = model.options;
  const Index cells = model.layout.cells;
  Point point{model.centred(start), {}}, best;
  model.forget_derived();
  Outcome outcome;
  int rises = 0;
  while (true) {
    const double before = point.sums.deviance;
    point = model.evaluate(std::move(point.coefficients), false);
    if (outcome.iterations == 0 || no_worse(point.sums.deviance, best.sums.deviance)) best = point;
    // A step short enough to converge lowers the deviance every time, once it is near.
    if (outcome.iterations > 0 && !no_worse(point.sums.deviance, before)) ++rises;
    if (rises == kMostRises || !std::isfinite(point.sums.deviance)) outcome.status = Status::diverged;
    if (outcome.status != Status::iteration_limit || outcome.iterations == options.max_iterations) {
      if (outcome.status == Status::iteration_limit && rises > 0 &&
          !no_worse(point.sums.deviance, best.sums.deviance))
        outcome.status = Status::diverged;
      break;
    }
    const Vector& gradient = point.sums.gradient;
    Vector step(gradient.begin(), gradient.begin() + cells);
    step.resize(gradient.size());
    for (Index j : model.columns) {
      const double centre = j >= 1 && j <= model.layout.numeric ? model.pass.basis.centre[j - 1] : 0;
      step[cells + j] = gradient[cells + j] + centre * gradient[cells];
    }
    scale(step, options.step_size);
    const double step_length = std::sqrt(dot(step, step));
    model.report(++outcome.iterations, point, step_length, kNaN);
    add_scaled(point.coefficients, 1, model.centred_from_user(std::move(step)));
    if (step_length < options.step_threshold) outcome.status = Status::converged;
  }
  // Short steps do not prove that the optimum is near, but a short Newton step does.
  Outcome check = newton(model, model.evaluate(std::move(best.coefficients), true), {0, 0});
  const bool near = model.step_size(check.last_step, check.point.coefficients) <= 1e-3;
  if (!near && outcome.status != Status::diverged && !model.penalty().keeps_slopes_finite())
    check.separation = find_separation(model, check.point.coefficients, check.last_step, true);
  check.status = outcome.status == Status::converged && !near ? Status::stopped_short : outcome.status;
  check.iterations = outcome.iterations;
  check.last_step.assign(check.last_step.size(), 0.0);
  return check;
}

// Descent on columns whitened by X'X, with the steps chosen by BFGS. IRLS then confirms the optimum, gives
// the covariance, and takes over if the descent is crawling, as it does under separation.
Outcome with_chosen_steps(Model& model, Vector start, const Derivatives& design, Goal goal) {
  constexpr int kCrawling = 200;
  const NormalEquations whitening(design, model.columns, Vector(model.columns.size()));
  QuasiNewton search(std::move(start));
  int iterations = 0;
  bool arrived = false;
  while (!arrived && iterations < std::min(goal.max_iterations, kCrawling)) {
    search.observe(model.evaluate(search.trial, false).sums, whitening);
    const double step_length = model.largest_term(search.step);
    model.report(++iterations, search.best, step_length, kNaN);
    arrived = step_length < model.options.step_threshold;
    if (search.decrement() < 1e-6 * design.information(0, 0) && step_length > 0.3) break;
  }
  if (arrived) --iterations;  // Newton's first step repeats the last one
  goal.max_iterations = std::min(goal.max_iterations - iterations, 50);
  Outcome outcome = newton(model, model.evaluate(std::move(search.best.coefficients), true), goal);
  outcome.iterations += iterations;
  return outcome;
}

}  // namespace

Outcome gradient_descent(Model& model, Vector start, const Derivatives& design, const Goal& goal) {
  return model.options.step_size > 0 ? with_given_step(model, start)
                                     : with_chosen_steps(model, std::move(start), design, goal);
}

}  // namespace fastlogit
