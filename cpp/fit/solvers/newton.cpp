#include "fit/solvers/newton.hpp"

#include "fit/solvers/cholesky_solver.hpp"
#include "fit/solvers/line_search.hpp"

namespace fastlogit {
namespace {

// Decides when a slow fit gets a search for separation and longer steps. Ordinary fits converge before
// either.
class SlowFitRemedies {
 public:
  SlowFitRemedies(Model& model, const Goal& goal)
      : model_(model),
        may_reach_far_(goal.is_final && model.penalty().is_convex() && model.penalty().is_smooth()),
        may_separate_(may_reach_far_ && !model.penalty().keeps_slopes_finite()) {}

  // Whether to look for separation now, and if there is none to take as long a step as helps. Long steps
  // would hide separation, so they never come first.
  bool are_due(int iteration, const Convergence& convergence) {
    if (!(may_reach_far_ && iteration >= next_ && convergence.is_slow())) return false;
    next_ = iteration + kInterval;
    return true;
  }
  bool were_used() const { return next_ > kPatience; }

  std::optional<Separation> find_separation(const Outcome& so_far, bool is_last) const {
    if (!may_separate_) return std::nullopt;
    return fastlogit::find_separation(model_, so_far.point.coefficients, so_far.last_step, is_last);
  }

  // Beyond a whole step, l1's zeros would be overshot.
  double usual_reach(int iteration) const {
    return iteration >= kPatience - kInterval && model_.penalty().is_smooth() ? kShortReach : 1;
  }

 private:
  static constexpr int kPatience = 7, kInterval = 2;  // iterations before the first time, and between times

  Model& model_;
  const bool may_reach_far_, may_separate_;
  int next_ = kPatience;
};

// Without the entries that are only rounding, which a very long step would magnify.
Vector denoised(const Model& model, Vector step, double size) {
  constexpr double kRounding = 1e-9;
  for (Index k = 0; k < model.layout.size(); ++k)
    if (std::abs(step[k]) * model.unit(k) < kRounding * size) step[k] = 0;
  return step;
}

}  // namespace

Outcome newton(Model& model, Solver& solver, Point start, const Goal& goal) {
  Outcome outcome;
  outcome.point = std::move(start);
  Point& point = outcome.point;
  Convergence convergence(model, goal);
  SlowFitRemedies remedies(model, goal);
  while (true) {
    const Step step = solver.step(point);
    outcome.last_step = step.change;
    const bool start_is_failing = !goal.is_final && !step.is_complete && outcome.iterations > 1;
    if (outcome.iterations == goal.max_iterations || start_is_failing) break;

    ++outcome.iterations;
    convergence.measure(point, step);
    if (goal.is_final) model.report(outcome.iterations, point, convergence.size(), convergence.decrement());
    if (convergence.is_reached()) {
      // A long step may have put separated rows so far out that they no longer show.
      if (remedies.were_used()) outcome.separation = remedies.find_separation(outcome, true);
      if (convergence.is_on_a_plateau()) outcome.last_step.assign(step.change.size(), 0.0);
      outcome.status = Status::converged;
      return outcome;
    }

    const bool is_slow = remedies.are_due(outcome.iterations, convergence);
    if (is_slow) {
      outcome.separation = remedies.find_separation(outcome, false);
      if (outcome.separation) return outcome;
    }

    point.sums.factorised.reset();  // to make room for the next X'WX
    const bool is_flat = is_slow && convergence.is_flat(point);
    std::optional<Point> next =
        line_search(model, point, is_flat ? denoised(model, step.change, convergence.size()) : step.change,
                    is_slow ? kLongestReach : remedies.usual_reach(outcome.iterations));
    convergence.note_search(point, next, is_flat);
    if (next) {
      solver.learn(point, *next);
      point = std::move(*next);
    } else if (!convergence.has_nothing_left(point)) {
      // A search that fails at the optimum is no stall: with both tolerances off, the iterations go on.
      outcome.status = Status::stalled;
      break;
    }
  }
  if (goal.max_iterations > 1) outcome.separation = remedies.find_separation(outcome, true);
  return outcome;
}

Outcome newton(Model& model, Point start, const Goal& goal) {
  CholeskySolver solver(model, goal.is_final);
  return newton(model, solver, std::move(start), goal);
}

}  // namespace fastlogit
