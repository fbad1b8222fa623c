#include "fit/held.hpp"

#include "fit/quasi_newton.hpp"

namespace fastlogit {
namespace {

// The same rows, with a multiple of one column added to their offset.
class OffsetSource : public Source {
 public:
  OffsetSource(Source& rows, Vector offset)
      : Source(with_offset(rows.layout), rows.threads), rows_(rows), offset_(std::move(offset)) {}

  Answers run(const Pass& pass) override {
    Pass changed = pass;
    changed.offset = offset_;
    return rows_.run(changed);
  }
  std::unique_ptr<Source> sample(Index rows) const override {
    std::unique_ptr<Source> some = rows_.sample(rows);
    auto result = std::make_unique<OffsetSource>(*some, offset_);
    result->owned_ = std::move(some);
    return result;
  }
  Vector centres() const override { return rows_.centres(); }
  Vector own_shares() const override { return rows_.own_shares(); }
  double sparse_entries_per_row() const override { return rows_.sparse_entries_per_row(); }
  bool passes_are_dear() const override { return rows_.passes_are_dear(); }

 private:
  static Layout with_offset(Layout layout) { return layout.has_offset = true, layout; }

  Source& rows_;
  std::unique_ptr<Source> owned_;
  const Vector offset_;
};

// `step` is any change. Adds the cheapest further one that makes the functionals change by `wanted` in all.
template <class Solve>
Vector confined(Vector step, const std::vector<Vector>& functionals, Vector wanted, const Solve& solve) {
  const Index n = length(functionals);
  std::vector<Vector> directions;
  Matrix variances(n, n);
  for (Index i = 0; i < n; ++i) {
    directions.push_back(solve(functionals[i]));
    for (Index j = 0; j <= i; ++j) variances(i, j) = dot(functionals[j], directions[i]);
    wanted[i] -= dot(functionals[i], step);
  }
  Cholesky(std::move(variances), Vector(n)).solve(wanted);
  for (Index i = 0; i < n; ++i) add_scaled(step, wanted[i], directions[i]);
  return step;
}

class ConfinedSolver : public Solver {
 public:
  ConfinedSolver(const Model& model, const std::vector<Vector>& functionals)
      : model_(model), functionals_(functionals) {}

  Step step(Point& point) override {
    const NormalEquations equations(point.sums, model_.columns, Vector(model_.columns.size()));
    const auto solve = [&](const Vector& right_side) { return secants_.step(equations, right_side); };
    return {confined(solve(point.sums.gradient), functionals_, Vector(functionals_.size()), solve),
            equations.all_kept()};
  }
  void learn(const Point& from, const Point& to) override { secants_.add(from, to); }

 private:
  const Model& model_;
  const std::vector<Vector>& functionals_;
  Secants secants_;
};

}  // namespace

Estimate held_fit(Source& source, Options options, Index column, double value) {
  Vector offset(source.layout.size());
  offset[source.layout.cells + column] = value;  // if the column is centred, an intercept takes up the shift
  OffsetSource rows(source, std::move(offset));
  auto& columns = options.columns;
  columns.erase(std::remove(columns.begin(), columns.end(), column), columns.end());
  options.wants_null_deviance = false;
  return fit(rows, options);
}

HeldFirth::HeldFirth(Model& model, Point summit, const Indices& places)
    : model_(model), last_(std::move(summit)) {
  for (Index k : places) functionals_.push_back(model.functional(k));
}

double HeldFirth::deviance(const Vector& values) {
  // A move that lands in the tails, where the penalty is infinite, is made in shorter stages.
  constexpr int kMostStages = 60, kMostIterations = 200;
  double share = 1;
  for (int stage = 0; stage < kMostStages; ++stage) {
    Vector wanted = values;
    for (Index i = 0; i < length(wanted); ++i) wanted[i] -= dot(functionals_[i], last_.coefficients);
    const NormalEquations equations(last_.sums, model_.columns, Vector(model_.columns.size()));
    const Vector move = confined(Vector(model_.size()), functionals_, wanted,
                                 [&](const Vector& right_side) { return equations.solve(right_side); });
    Point start = model_.evaluate(moved(last_.coefficients, share, move), true);
    ConfinedSolver solver(model_, functionals_);
    Outcome outcome;
    if (std::isfinite(start.sums.deviance))
      outcome = newton(model_, solver, std::move(start), {kMostIterations, 1e-6});
    if (outcome.status != Status::converged) {
      share /= 4;
      continue;
    }
    last_ = std::move(outcome.point);
    if (share == 1) return last_.sums.deviance - dot(last_.sums.gradient, outcome.last_step);
    share = std::min(2 * share, 1.0);
  }
  return kNaN;
}

}  // namespace fastlogit
