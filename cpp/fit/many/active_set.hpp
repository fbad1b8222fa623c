// The elastic net on some held columns, by an active-set method (Osborne, Presnell and Turlach, 2000).
//
// While the active coefficients keep their signs, the objective is smooth, and conjugate gradients minimise
// it. Their preconditioner is a Cholesky factor of the active columns' X'WX, with the weights of some earlier
// point, which is updated as columns enter and leave. The scores are exact, so the answer does not depend on
// how old the factor is.
#pragma once

#include "algebra/updated_cholesky.hpp"
#include "fit/many/held_columns.hpp"
#include "fit/many/path_search.hpp"

namespace fastlogit {

class ActiveSet {
 public:
  enum Verdict { optimal, not_converged, too_many_coefficients };

  ActiveSet(const ColumnSource& source, const Training& rows);

  // Fits the unpenalised columns alone. It returns false if they may separate the outcomes.
  bool fit_unpenalised(const Vector& start);
  // Works on these from here on. They are in ascending order, and include all that are unpenalised or not 0.
  void hold(Indices columns, int threads) { columns_.hold(std::move(columns), threads); }
  const Indices& held() const { return columns_.all(); }
  bool holds(Index j) const { return columns_.holds(j); }
  // Goes back to a point whose columns are all held.
  void return_to(const Vector& coefficients);
  // Meets the conditions for an optimum on the held columns.
  Verdict solve(double penalty);
  // Whether the optimum just found is one of many: a column that is left out is as good as some that are in.
  bool is_tied();
  // Takes only the first step toward the optimum at a penalty, in which most columns enter and leave.
  void pass_by(double penalty);

  const Vector& coefficients() const { return b_; }
  const Vector& residuals() const { return residuals_; }
  double deviance() const { return deviance_; }
  double held_out_deviance() const;
  int iterations() const { return iterations_; }
  // All the work so far, roughly, in steps. Unlike a time, it is the same in every run.
  double effort() const { return effort_; }

 private:
  double l1(Index j) const { return penalty_ * rows_->l1[j]; }
  double l2(Index j) const { return penalty_ * rows_->l2[j]; }
  double unit(Index j) const { return j ? rows_->sizes[j] : 1; }
  // The sign that a coefficient has, or will have once it leaves 0.
  double sign(Index j) const { return std::copysign(1.0, b_[j] != 0 ? b_[j] : scores_[j]); }
  double violation(Index j) const;
  double rounding(Index j) const;
  bool is_optimal(Index j) const;
  Vector active_violations() const;

  void weigh(const Vector& eta);
  void extrapolate(double penalty);
  void admit(bool retries_dependent);
  void enter(const Indices& entrants);
  void leave(Index place);
  void refactor();
  double step();
  Vector bent_at_zeros(Vector violations, Vector direction);
  double move(const Indices& moving, const Vector& direction);
  double search_line(const Indices& moving, const Vector& direction, double limit);

  const ColumnSource* source_;
  const Training* rows_;
  HeldColumns columns_;
  double penalty_ = 0, earlier_penalty_ = 0;  // of the last two points, or 0 where there is no such point
  double deviance_ = 0, effort_ = 0;
  int iterations_ = 0;

  // For each row.
  Vector prior_, eta_, residuals_, weights_, factor_weights_, eta_change_, trial_eta_;
  // For each column.
  Vector b_, earlier_b_, scores_, change_;
  std::vector<bool> is_active_;
  std::vector<bool> is_dependent_;  // on the active columns, when it last tried to enter

  Indices active_;  // in the factor's order
  UpdatedCholesky factor_;
  Index slow_steps_ = 0;  // that a new factor would probably have saved

  // The last step, if the active set has not changed since.
  struct LastStep {
    Vector violations, direction;
    double decrement;
  };
  std::optional<LastStep> last_;
};

}  // namespace fastlogit
