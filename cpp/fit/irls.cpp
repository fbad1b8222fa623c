#include "fit/irls.hpp"

#include "fit/line_search.hpp"
#include "fit/quasi_newton.hpp"

namespace fastlogit {
namespace {

// Ordinary fits are done by now, so they never pay for a search for separation or for longer steps.
constexpr int kPatience = 7;

// A level with few rows can overshoot by far without the total deviance showing it. Raising its diagonal
// entry limits its own step to kLongestStep, and has no effect near the optimum.
Vector least_diagonal(const Model& model, const Sums& sums) {
  constexpr double kLongestStep = 3;
  const Index cells = model.layout.cells;
  Vector least;
  const auto limit = [&](Index k, double diagonal, double unit) {
    const double needed = std::abs(sums.gradient[k]) * unit / kLongestStep;
    if (needed <= diagonal) return;
    least.resize(sums.gradient.size());
    least[k] = needed;
  };
  for (Index c = 0; c < cells; ++c) limit(c, sums.cells_by_columns(c, 0), 1);
  for (Index j : model.columns)  // any other column needs this only if all its weights have underflowed
    if (j == 0 || (j < model.layout.columns() && model.indicators[j]) || sums.information(j, j) == 0)
      limit(cells + j, sums.information(j, j), model.scales[model.origin(j)]);
  return least;
}

bool passes_users_tests(const Model& model, const Point& point, const Vector& step, double decrement) {
  const Options& options = model.options;
  const double deviance = std::abs(point.sums.deviance) + 0.1 * std::min(point.sums.information(0, 0), 1.0);
  if (options.deviance_tolerance > 0 && decrement <= options.deviance_tolerance * deviance) return true;
  return options.coefficient_tolerance > 0 &&
         model.largest_term(step) <=
             options.coefficient_tolerance * std::max(model.largest_term(point.coefficients), 1e-6);
}

// The decrement is blind to a column whose weights have all underflowed. Its score is not.
bool score_vanishes(const Model& model, const Sums& sums, double bulk) {
  return std::all_of(model.columns.begin(), model.columns.end(), [&](Index column) {
    const Index j = model.origin(column);
    return std::abs(sums.gradient[model.layout.cells + j]) <= 1e-9 * bulk * model.scales[j];
  });
}

// Without the entries that are only rounding, which a very long step would magnify.
Vector denoised(const Model& model, Vector step, double size) {
  for (Index k = 0; k < model.layout.size(); ++k) {
    const double unit = k < model.layout.cells ? 1 : model.scales[k - model.layout.cells];
    if (std::abs(step[k]) * unit < 1e-9 * size) step[k] = 0;
  }
  return step;
}

struct Step {
  Vector change;
  bool complete;  // no column was left out of it, and it was not damped
};

// Weights can make a sound design ill-conditioned, as when an outlier that set a column's scale is fitted as
// 0. The columns affected are preconditioned anew.
Step newton_step(Model& model, Point& point, Secants& secants, bool may_precondition) {
  constexpr double kSlack = 0.1;  // so that a column which just passed on the design is not reworked
  for (int round = 0;; ++round) {
    const Vector damping = least_diagonal(model, point.sums);
    const NormalEquations equations(point.sums, model.columns, model.pivot_floors(point.sums, kSlack),
                                    damping);
    if (equations.all_kept() || round == 3 || !may_precondition)
      return {secants.step(equations, point.sums.gradient), equations.all_kept() && damping.empty()};
    model.residualise(equations, point.coefficients);
    point = model.evaluate(std::move(point.coefficients), true);
    secants.clear();
  }
}

}  // namespace

Goal final_goal(const Options& options) {
  // Looser tolerances than the defaults loosen this too, but never so far that separation could slip by.
  const double looser =
      std::max({1.0, options.coefficient_tolerance / 1e-6, options.deviance_tolerance / 1e-8});
  // Firth's iteration is not quadratic, so its last step does not square the error.
  const double exact = options.firth ? kExactStep / 10 : kExactStep;
  return {options.max_iterations, std::min(exact * looser, 1e-3)};
}

Outcome irls(Model& model, Point start, const Goal& goal) {
  const Options& options = model.options;
  // A penalty keeps every estimate finite.
  const bool may_separate = goal.is_final && !options.firth && options.l2 == 0;
  Outcome outcome;
  Point& point = outcome.point = std::move(start);
  Secants secants;  // Firth's Hessian is known only roughly, and these make up the difference
  double previous_size = kInfinity, previous_decrement = kInfinity;
  int next_search = kPatience, idle_searches = 0;
  while (true) {
    Step step = newton_step(model, point, secants, goal.is_final);
    const Vector& change = outcome.last_step = std::move(step.change);
    if (outcome.iterations == goal.max_iterations ||
        (!goal.is_final && !step.complete && outcome.iterations > 1))
      break;
    const int iteration = ++outcome.iterations;
    const double decrement = dot(point.sums.gradient, change),
                 size = model.step_size(change, point.coefficients);
    if (goal.is_final && options.report)
      options.report({iteration, point.sums.deviance, size, decrement,
                      model.uncentred(model.centred(point.coefficients))});

    // Steps that have stopped shrinking, when already tiny, are rounding noise. The decrement must be tiny
    // too, because a step that is small beside huge terms which cancel may still move the fit.
    const double bulk = std::abs(point.sums.deviance) + point.sums.information(0, 0);
    const bool small = size <= goal.step_size || (size <= 1e-6 && size > previous_size / 2 && !options.firth);
    const bool level = decrement <= 1e3 * goal.step_size * goal.step_size * length(model.columns) * bulk ||
                       (decrement <= 1e-7 * bulk && decrement > previous_decrement / 4);
    const bool passes = passes_users_tests(model, point, change, decrement);
    if ((step.complete && small && (!goal.is_final || (level && passes))) || (idle_searches >= 2 && passes)) {
      // A long step may have put separated rows so far out that they no longer show.
      if (may_separate && next_search > kPatience)
        outcome.separation = find_separation(model, point.coefficients, change, true);
      if (idle_searches >= 2) outcome.last_step.assign(change.size(), 0.0);
      outcome.status = Status::converged;
      return outcome;
    }
    // Long steps would hide separation, so they wait until it has been looked for.
    double reach = iteration >= kPatience - 2 ? 4 : 1;
    if (goal.is_final && !options.firth && iteration >= next_search &&
        (size > previous_size / 4 || !step.complete)) {
      if (may_separate && (outcome.separation = find_separation(model, point.coefficients, change, false)))
        return outcome;
      next_search = iteration + 2;
      reach = 1e60;
    }
    previous_size = size;
    previous_decrement = decrement;

    const bool is_flat = reach > 4 && decrement <= 1e-20 * bulk && score_vanishes(model, point.sums, bulk);
    std::optional<Point> next =
        line_search(model, point, is_flat ? denoised(model, change, size) : change, reach);
    // An optimum can be finite and yet rest only on rows fitted to within 1e-20. If even the longest search
    // gains nothing, every point near here fits alike, and the standard errors say so.
    const bool gained = next && next->sums.deviance < point.sums.deviance - 1e-13 * bulk;
    idle_searches = gained ? 0 : idle_searches + is_flat;
    if (!next) {
      // With both tests off, the user asked for every iteration, even those that have nothing left to do.
      if ((step.complete && size <= 1e-6) ||
          (decrement <= 1e-20 * bulk && score_vanishes(model, point.sums, bulk)))
        continue;
      outcome.status = Status::stalled;
      break;
    }
    if (options.firth) secants.add(point, *next);
    point = std::move(*next);
  }
  if (may_separate && goal.max_iterations > 1)
    outcome.separation = find_separation(model, point.coefficients, outcome.last_step, true);
  return outcome;
}

}  // namespace fastlogit
