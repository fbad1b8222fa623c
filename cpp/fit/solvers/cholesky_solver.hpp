// Newton's steps from the Cholesky factorisation of X'WX, after any cells have been eliminated from it.
#pragma once

#include "fit/solvers/quasi_newton.hpp"
#include "fit/solvers/solver.hpp"

namespace fastlogit {

class CholeskySolver : public Solver {
 public:
  // Weights can make a sound design ill-conditioned, as when an outlier that set a column's scale is fitted
  // as 0. If it `may_precondition`, the columns affected are then replaced by their residuals.
  explicit CholeskySolver(Model& model, bool may_precondition = true)
      : model_(model), may_precondition_(may_precondition) {}

  Step step(Point& point) override;
  void learn(const Point& from, const Point& to) override;

 private:
  Model& model_;
  const bool may_precondition_;
  double last_size_ = 1;
  Secants secants_;  // Firth's Hessian is known only roughly, and these make up the difference
};

}  // namespace fastlogit
