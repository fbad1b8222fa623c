// When Newton's method may stop. It judges the size of the step, and the Newton decrement g' inverse(H) g,
// which is the decrease in the deviance that the step predicts.
#pragma once

#include "fit/solvers/solver.hpp"

namespace fastlogit {

// Standard errors come from X'WX at the start of the last step, so that step must be this small (by
// Model::step_size) for them to be exact as well.
constexpr double kExactStep = 2e-8;

struct Goal {
  int max_iterations;
  double step_size;      // converged once a step is this small and one of the user's tests passes
  bool is_final = true;  // otherwise this is only a start: no user's tests, no reports, no diagnosis
};

Goal final_goal(const Model& model);

// Follows the steps of one run.
class Convergence {
 public:
  Convergence(const Model& model, const Goal& goal) : model_(model), goal_(goal) {}

  // Before any of the queries below.
  void measure(const Point& point, const Step& step);
  // Tells it what a search of the longest reach gained, if the surface was flat.
  void note_search(const Point& from, const std::optional<Point>& to, bool was_flat);

  double size() const { return size_; }
  double decrement() const { return decrement_; }  // what the step should take off the deviance

  bool is_reached() const;
  // The optimum is finite, but rests only on rows that are fitted to within rounding. So the step means
  // nothing, every point near here fits alike, and the standard errors will say so.
  bool is_on_a_plateau() const;
  // Near an optimum, each step is far shorter than the last. Under separation it is not.
  bool is_slow() const;
  bool is_flat(const Point& point) const;
  // Whether a step that lowers nothing is no failure.
  bool has_nothing_left(const Point& point) const;

 private:
  bool passes_users_tests(const Point& point, const Vector& step) const;

  const Model& model_;
  const Goal& goal_;
  double size_ = kInfinity, previous_size_ = kInfinity;
  double decrement_ = kInfinity, previous_decrement_ = kInfinity;
  double magnitude_ = 0;  // the deviance plus the total weight, to which rounding errors are proportional
  bool is_complete_ = false, only_effects_move_ = false, passes_users_tests_ = false;
  int idle_searches_ = 0;
};

}  // namespace fastlogit
