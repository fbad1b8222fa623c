// The covariance of the estimates, which is the inverse of X'WX or a sandwich around it, and the Wald
// statistic and condition number that come from it.
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

struct Inference {
  Covariance covariance;  // of the working coefficients
  Matrix cell_means;
  Vector cell_reciprocals;  // of their weights in X'WX, beside a sandwich
  Matrix bread;             // the columns' part of the inverse of X'WX, beside a sandwich
  // A cube's scores in its clusters, unless they are too many. Each row has a cluster, a cell, the score, and
  // the factor of that cluster's term in the meat.
  Matrix cell_scores;
  double wald = kNaN;  // against a constant linear predictor, or against 0 if the model spans no constant;
                       // with absorbed factors, against those alone
  // A sandwich has no variance in a direction along which every unit's score is 0, as with too few clusters.
  // It counts as having none if it has at most `variance_floor` times the model's own. Under a ridge, which
  // shrinks the two differently, that is 0.
  double variance_floor = 0;
  bool is_singular = false;
  Vector negligible_variances;  // if it is singular: that bound for each coefficient, in the user's units
  double condition_number = kNaN;
  bool is_solved = true;  // as NormalEquations says
};

// `information` holds X'WX at the working coefficients; `factor` multiplies a robust sandwich.
Inference infer(Model& model, const Vector& coefficients, const Derivatives& information, double factor);

// The covariance of the columns' coefficients in the user's units, and the variances of the cells'.
void covariance_in_users_units(const Model& model, const Covariance& working, Matrix& columns,
                               Vector& cell_variances);

}  // namespace fastlogit
