#include "fit/inference/bias_correction.hpp"

#include "pass/kinds/skewness.hpp"

namespace fastlogit {
namespace {

// Of each level's estimated effect, with all else known. Sampling weights add no information as repeats do,
// so under them it is a sandwich.
Vector effect_variances(Model& model, const Point& maximum) {
  Vector variances = reciprocals_of_cell_weights(maximum.sums);
  if (!model.options.sampling_weights) return variances;
  const Vector of_scores = model.run(passes::ScoreVariances{maximum.coefficients}).gradient;
  for (Index c = 0; c < length(variances); ++c) variances[c] *= of_scores[c] * variances[c];
  return variances;
}

}  // namespace

Outcome correct_bias(Model& model, Outcome maximum) {
  const Derivatives& sums = maximum.point.sums;
  const Vector best = plus_scaled(maximum.point.coefficients, 1, maximum.last_step);
  const NormalEquations equations(sums, model.columns, Vector(model.columns.size()));
  const Vector skewness = model.run(passes::Skewness{best, effect_variances(model, maximum.point)}).gradient;
  Vector corrected = plus_scaled(best, 0.5, equations.solve_for_columns(skewness));
  maximum.point = {};

  Indices columns = std::exchange(model.columns, {});
  const Goal goal = final_goal(model);
  Outcome refitted = newton(model, model.evaluate(std::move(corrected), true), goal);
  model.columns = std::move(columns);
  refitted.separation.reset();
  refitted.iterations = maximum.iterations;
  return refitted;
}

}  // namespace fastlogit
