// Fits in which some coefficients are fixed at given values, as profile likelihoods need. A column is fixed
// by moving it into the offset or, under Firth's penalty, by projecting Newton's steps onto the constraint.
#pragma once

#include "fit/fit.hpp"

namespace fastlogit {

// The fit with this column's coefficient at this value. It is a whole fit with an offset, so it deals with
// whatever separation is left.
Estimate constrained_fit(Source& source, Options options, Index column, double value);

// Whether the penalised likelihood may have several modes, as it does if the outcomes are separated or
// nearly.
bool may_have_several_modes(Model& model, const Point& optimum);

// Firth's penalty is that of all the columns, fixed or not. So here the model stays whole, and only its steps
// are constrained.
class ConstrainedFirth {
 public:
  // `optimum` must outlive this, and `places` are those of the coefficients to fix.
  ConstrainedFirth(Model& model, const Point& optimum, const Indices& places);

  // The least penalised deviance at one mode, or NaN. Each call starts from the last one's answer.
  double deviance(const Vector& values);
  // The same over all the modes that other starts lead to. Later calls follow the best of them. The number
  // of `rows` decides how many starts can be afforded.
  double deviance_at_best_mode(const Vector& values, double rows);

 private:
  Vector move_to(const Vector& values, const Vector& from, const Point& near) const;
  std::optional<double> fit_free(Vector start, double to_beat);
  std::vector<Vector> free_directions() const;

  Model& model_;
  const Point& optimum_;
  Point last_;
  std::vector<Vector> functionals_;
};

}  // namespace fastlogit
