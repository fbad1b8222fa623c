// Fits in which some coefficients are held at given values.
#pragma once

#include "fit/fit.hpp"

namespace fastlogit {

// The fit with this column's coefficient at this value. It is a whole fit with an offset, so it deals with
// whatever separation is left.
Estimate held_fit(Source& source, Options options, Index column, double value);

// Whether the penalised likelihood may have several ridges, as it does if the outcomes are separated or
// nearly.
bool may_have_several_ridges(Model& model, const Point& summit);

// Firth's penalty is that of all the columns, held or not. So here the model stays whole, and only its steps
// are confined.
class HeldFirth {
 public:
  // `summit` is the optimum, which must outlive this, and `places` are those of the coefficients to hold.
  HeldFirth(Model& model, const Point& summit, const Indices& places);

  // The least penalised deviance on one ridge, or NaN. Each call starts from the last one's answer.
  double deviance(const Vector& values);
  // The same over all the ridges that other starts lead to. Later calls follow the best of them. The number
  // of `rows` decides how many starts can be afforded.
  double deviance_on_best_ridge(const Vector& values, double rows);

 private:
  Vector move_to(const Vector& values, const Vector& from, const Point& near) const;
  std::optional<double> climb(Vector start, double to_beat);
  std::vector<Vector> free_directions() const;

  Model& model_;
  const Point& summit_;
  Point last_;
  std::vector<Vector> functionals_;
};

}  // namespace fastlogit
