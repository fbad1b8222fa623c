// The penalty that is added to the deviance. This class is the absence of one. The ridge, the elastic net and
// Firth's penalty, in penalty.cpp, each override what differs.
#pragma once

#include "fit/options.hpp"
#include "pass/derivatives.hpp"

namespace fastlogit {

class Model;
struct Point;

class Penalty {
 public:
  virtual ~Penalty() = default;

  // Throws if the options ask for something that this penalty cannot give.
  virtual void check(const Options&) const {}
  // The penalised deviance and its derivatives.
  virtual Point evaluate(Model& model, Vector coefficients, bool with_information) const;
  // The function that a profile likelihood follows, at several points that share their passes.
  virtual std::vector<Derivatives> evaluate_for_profile(Model& model,
                                                        const std::vector<Vector>& points) const;
  // Adds the part of the penalty that is quadratic in the coefficients to these sums.
  virtual void add_quadratic(const Model&, const Vector& /*coefficients*/, Derivatives&) const {}
  // Takes the sums at the estimate, and returns its unpenalised deviance. It leaves the sums as the
  // covariance needs them.
  virtual double finish(Model&, const Vector& /*estimate*/, Derivatives& sums) const { return sums.deviance; }
  // If the penalised deviance is not convex, a start near each local minimum that it may have.
  virtual std::vector<Vector> alternative_starts(const Model&, const Vector& /*start*/) const { return {}; }
  // How many coefficients the penalty has set to exactly 0.
  virtual Index count_zeros(const Model&, const Vector& /*estimate*/) const { return 0; }

  // The deviance gains 2 l1 sum |b| + l2 sum b^2, over the slopes b.
  virtual double l1() const { return 0; }
  virtual double l2() const { return 0; }

  // Whether the penalised deviance is convex, so that a local minimum is the only one.
  virtual bool is_convex() const { return true; }
  // Whether it has a derivative everywhere.
  virtual bool is_smooth() const { return true; }
  // Whether `evaluate` gives the Hessian itself, so that Newton's method converges quadratically.
  virtual bool has_exact_hessian() const { return true; }
  // Whether the penalty is a function of the rows too. It then takes passes of its own, a sample cannot stand
  // in for the data, and a column cannot be dropped without changing it.
  virtual bool depends_on_rows() const { return false; }
  // Whether the slopes are finite even if the outcomes are separated.
  virtual bool keeps_slopes_finite() const { return false; }
  // Whether the coefficient of a cell is finite even if the cell has only one outcome.
  virtual bool keeps_cells_finite() const { return false; }
};

// The one place where the penalty is chosen.
std::shared_ptr<const Penalty> choose_penalty(const Options& options);

}  // namespace fastlogit
