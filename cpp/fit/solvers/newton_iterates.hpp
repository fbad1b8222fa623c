// Newton's iterates themselves, for callers that study the way to the optimum. Unlike `newton`, this does not
// damp steps, change the basis or look for separation, and the caller says when to stop.
#pragma once

#include "fit/solvers/line_search.hpp"

namespace fastlogit {

// Calls visit(point, equations, step) at each iterate, for as long as it returns true and the deviance falls.
template <class Visit>
void visit_newton_iterates(Model& model, Vector start, const Visit& visit) {
  constexpr int kMostSteps = 40;
  std::optional<Point> point = model.evaluate(std::move(start), true);
  for (int steps = 0; point && steps < kMostSteps; ++steps) {
    const NormalEquations equations(point->sums, model.columns, Vector(model.columns.size()));
    const Vector step = equations.solve(point->sums.gradient);
    if (!visit(*point, equations, step)) return;
    point = line_search(model, *point, step);
  }
}

}  // namespace fastlogit
