// Newton's method with a line search, which for this model is iteratively reweighted least squares. It sees
// the objective only through Model::evaluate, and takes its steps from a Solver.
#pragma once

#include "fit/separation.hpp"
#include "fit/solvers/convergence.hpp"

namespace fastlogit {

struct Outcome {
  Status status = Status::iteration_limit;
  int iterations = 0;
  Point point;       // the last one evaluated
  Vector last_step;  // from there
  std::optional<Separation> separation;
};

Outcome newton(Model& model, Solver& solver, Point start, const Goal& goal);
// With steps from X'WX itself.
Outcome newton(Model& model, Point start, const Goal& goal);

}  // namespace fastlogit
