// Fits in which some coefficients are held at given values.
#pragma once

#include "fit/fit.hpp"

namespace fastlogit {

// The fit with this column's coefficient at this value. It is a whole fit with an offset, so it deals with
// whatever separation is left.
Estimate held_fit(Source& source, Options options, Index column, double value);

// Firth's penalty is that of all the columns, held or not. So here the model stays whole, and only its steps
// are confined.
class HeldFirth {
 public:
  // `summit` is the optimum, and `places` are those of the coefficients to hold.
  HeldFirth(Model& model, Point summit, const Indices& places);

  // The least penalised deviance, or NaN. Each call starts from the last one's answer.
  double deviance(const Vector& values);

 private:
  Model& model_;
  Point last_;
  std::vector<Vector> functionals_;
};

}  // namespace fastlogit
