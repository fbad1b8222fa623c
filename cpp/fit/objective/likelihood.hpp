// The likelihood of a model: that of independent rows, or the conditional likelihood of strata. The rest of
// the fit asks this interface for whatever differs between them.
#pragma once

#include "algebra/normal_equations.hpp"
#include "fit/options.hpp"
#include "pass/kinds/design.hpp"
#include "pass/kinds/totals.hpp"

namespace fastlogit {

class Model;
struct Point;

class Likelihood {
 public:
  virtual ~Likelihood() = default;

  // Throws if the options ask for something that this likelihood cannot give.
  virtual void check(const Options& options) const = 0;
  // The deviance and its derivatives, without any penalty.
  virtual Derivatives evaluate(Model& model, const Vector& coefficients, bool with_information) const = 0;
  // The point from which Newton's method starts, given the pass that decided the rank.
  virtual Point start(Model& model, const passes::Design& request, const Derivatives& design) const = 0;
  // The deviance of the model without predictors. `totals` are of all the rows.
  virtual double null_deviance(const Model& model, const Totals& totals) const = 0;
  // The sum of s s' over the independent units' scores s, which is the meat of an unclustered sandwich.
  virtual Derivatives squared_scores(Model& model, const Vector& coefficients,
                                     const NormalEquations& bread) const = 0;
  // The number of those units, which is the n of the sandwich's factor n / (n - 1).
  virtual double independent_units(const Totals& totals, bool sampling_weights) const = 0;

  // Whether each row adds a term of its own, so that the information is X'WX for a diagonal W. Sampling rows,
  // and the solvers that form no matrix, depend on that.
  virtual bool is_sum_over_rows() const = 0;
  // Whether adding a constant to every linear predictor changes the likelihood.
  virtual bool identifies_intercept() const = 0;
};

// Chooses the likelihood as the fit sees it. Its arithmetic on rows is chosen by likelihood_for().
const Likelihood& choose_likelihood(const Layout& layout);

}  // namespace fastlogit
