#include "fit/bias_correction.hpp"

#include "pass/kinds/skewness.hpp"

namespace fastlogit {

Outcome correct_bias(Model& model, Outcome maximum) {
  const Derivatives& sums = maximum.point.sums;
  const Vector best = moved(maximum.point.coefficients, 1, maximum.last_step);
  const NormalEquations equations(sums, model.columns, Vector(model.columns.size()));
  const Vector skewness = model.run(passes::Skewness{best, reciprocals_of_cell_weights(sums)}).gradient;
  Vector corrected = moved(best, model.mean_weight / 2, equations.solve_for_columns(skewness));
  maximum.point = {};

  Indices columns = std::exchange(model.columns, {});
  const Goal goal = final_goal(model.options);
  Outcome refitted = newton(model, model.evaluate(std::move(corrected), true), goal);
  model.columns = std::move(columns);
  refitted.separation.reset();
  refitted.iterations = maximum.iterations;
  return refitted;
}

}  // namespace fastlogit
