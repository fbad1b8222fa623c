#include "fit/solvers/cholesky_solver.hpp"

#include "runtime/ranges.hpp"

namespace fastlogit {
namespace {

// A level with few rows can overshoot by far without the total deviance showing it. Raising its diagonal
// entry limits its own step to kLongestStep, and has no effect near the optimum.
Vector least_diagonal(const Model& model, const Derivatives& sums) {
  constexpr double kLongestStep = 3;
  const Index cells = model.layout.cells;
  Vector least;
  const auto limit = [&](Index k, double diagonal, double unit) {
    const double needed = std::abs(sums.gradient[k]) * unit / kLongestStep;
    if (needed <= diagonal) return;
    least.resize(sums.gradient.size());
    least[k] = needed;
  };
  const double cells_to_limit =
      sum_over_ranges(cells, 6 * kFetch, sums.threads, [&](Index first, Index last) {
        Index count = 0;
        for (Index c = first; c < last; ++c)
          count += !(std::abs(sums.gradient[c]) / kLongestStep <= sums.cells_by_columns(c, 0));
        return static_cast<double>(count);
      });
  for (Index c = 0; c < cells && cells_to_limit > 0; ++c) limit(c, sums.cells_by_columns(c, 0), 1);
  for (Index j : model.columns)  // any other column needs this only if all its weights have underflowed
    if (j == 0 || (j < model.layout.columns() && model.indicators[j]) || sums.information(j, j) == 0)
      limit(cells + j, sums.information(j, j), model.scales[model.origin(j)]);
  return least;
}

}  // namespace

Step CholeskySolver::step(Point& point) {
  constexpr double kSlack = 0.1;  // so that a column which just passed on the design is not reworked
  constexpr int kMostRounds = 3;
  // Absorbed factors are solved only as finely as keeps the convergence quadratic, until the end is near.
  constexpr double kNearTheEnd = 4e-3, kAtTheEnd = 2e-5;
  bool is_near = !point.sums.absorption || last_size_ < kNearTheEnd;
  double tolerance =
      is_near ? Absorption::kExact : std::min(Absorption::kRough, last_size_) * std::min(last_size_, 1.0);
  for (int round = 0;; ++round) {
    const Vector damping = least_diagonal(model_, point.sums);
    const NormalEquations equations(point.sums, model_.columns, model_.pivot_floors(point.sums, kSlack),
                                    damping, tolerance);
    if (equations.all_kept() || round == kMostRounds || !may_precondition_) {
      Step step{secants_.step(equations, point.sums.gradient),
                equations.all_kept() && damping.empty() && is_near && equations.is_solved()};
      if (point.sums.absorption) last_size_ = model_.step_size(step.change, point.coefficients);
      if (is_near || last_size_ > kAtTheEnd || round == kMostRounds) return step;
      // The step is small enough to be the last, so it is solved again exactly.
      is_near = true;
      tolerance = Absorption::kExact;
      continue;
    }
    model_.residualise(equations, point.coefficients);
    point = model_.evaluate(std::move(point.coefficients), true);
    secants_.clear();
  }
}

void CholeskySolver::learn(const Point& from, const Point& to) {
  if (!model_.penalty().has_exact_hessian()) secants_.add(from, to);
}

}  // namespace fastlogit
