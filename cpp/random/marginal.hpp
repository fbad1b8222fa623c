// The marginal likelihood of a model with random intercepts, as a function that Python maximises.
//
// It begins with the plain fit, which drops aliased columns, finds a well-conditioned basis and sets
// separated rows aside. All three carry over: a row that the columns predict perfectly adds nothing to the
// marginal likelihood either.
#pragma once

#include "fit/fit.hpp"
#include "random/laplace.hpp"

namespace fastlogit {

class MarginalLikelihood {
 public:
  // The source's added columns are as laplace_pass.hpp describes them.
  MarginalLikelihood(Source& source, const Options& options, Index nested, Indices crossed_levels);
  MarginalLikelihood(const MarginalLikelihood&) = delete;

  const Estimate& plain() const { return fitted_.estimate; }
  Model& model() { return fitted_.model; }
  LaplaceApproximation& laplace() { return laplace_; }

  // The estimate at these working coefficients. Their `information` allows for the standard deviations.
  Estimate finish(Vector coefficients, Matrix information, double deviance);

 private:
  const Options options_;  // of the plain fit, which the model refers to
  Fitted fitted_;
  LaplaceApproximation laplace_;
};

// For each log-odds, the weighted mean of the probabilities at that log-odds plus each of the shifts.
void average_probabilities(const double* log_odds, Index rows, Vector shifts, Vector weights, double* out);

}  // namespace fastlogit
