// The one IRLS loop. It knows the rows only as "the sums at these coefficients".
#pragma once

#include "fit/separation.hpp"

namespace fastlogit {

// Standard errors come from X'WX at the start of the last step, so that step must be this small (by
// Model::step_size) for them to be exact as well.
constexpr double kExactStep = 2e-8;

struct Goal {
  int max_iterations;
  double step_size;      // converged once a step is this small and one of the user's tests passes
  bool is_final = true;  // otherwise this is only a start: no user's tests, no reports, no diagnosis
};

struct Outcome {
  Status status = Status::iteration_limit;
  int iterations = 0;
  Point point;       // the last one evaluated
  Vector last_step;  // from there
  std::optional<Separation> separation;
};

Goal final_goal(const Options& options);
Outcome irls(Model& model, Point start, const Goal& goal);

}  // namespace fastlogit
