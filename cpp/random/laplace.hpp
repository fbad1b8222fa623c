// Laplace's approximation to the marginal likelihood of any number of random intercepts, and its gradient.
//
// The effects are sd * u. With A = Z diag(sd) and H = A'WA + I at the posterior mode of u, the approximate
// deviance is the rows' own there, plus u'u, plus log det H. A variance of 0 is an ordinary point.
//
// The determinant depends on the parameters through W, directly and through the mode. Let h be each row's
// a'inverse(H) a, let t = w (1 - 2 mu) h / 2, and let v = inverse(H) A't. The coefficients' score is then
// X'(y - mu - t + w A v).
#pragma once

#include "algebra/cholesky.hpp"
#include "fit/model.hpp"
#include "random/laplace_pass.hpp"

namespace fastlogit {

class LaplaceApproximation {
 public:
  // The standard deviations below are those of the `nested` factors, and then those of the crossed ones.
  LaplaceApproximation(Model& model, Index nested, Indices crossed_levels);

  // The deviance, and the gradient of the log-likelihood with the standard deviations after the columns. The
  // deviance is NaN if the modes could not be found.
  Derivatives evaluate(const Vector& coefficients, const Vector& sds);
  // A row for each level: its factor, code, posterior mode, standard error, and the sum of its rows' weights.
  Matrix effects(const Vector& coefficients, const Vector& sds);

 private:
  using Sums = passes::Laplace::Sums;

  void move_to(const Vector& coefficients, const Vector& sds);
  Sums run(passes::Laplace::Wanted wanted);
  void factorise(Matrix information);
  double find_modes();
  Vector find_covariance();

  Model& model_;
  passes::Laplace request_;
  // For each crossed level. The modes of u and the factor of H stay, since the next point is usually near.
  Vector sds_, modes_;
  Cholesky cholesky_;
};

}  // namespace fastlogit
