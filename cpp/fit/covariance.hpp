// The covariance of the estimates, and the statistics that come from it.
#pragma once

#include "fit/model.hpp"

namespace fastlogit {

struct Inference {
  Covariance covariance;  // of the working coefficients
  Matrix cell_means;
  double wald = kNaN;  // against a constant linear predictor, or against 0 if the model spans no constant;
                       // with absorbed factors, against those alone
  double condition_number = kNaN;
  bool is_solved = true;  // as NormalEquations says
};

// `information` holds X'WX at the working coefficients; `observations` counts repeats and trials.
Inference infer(Model& model, const Vector& coefficients, const Derivatives& information,
                double observations);

// The covariance of the columns' coefficients in the user's units, and the variances of the cells'.
void covariance_in_users_units(const Model& model, const Covariance& working, Matrix& columns,
                               Vector& cell_variances);

}  // namespace fastlogit
