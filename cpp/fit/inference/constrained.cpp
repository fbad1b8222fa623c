#include "fit/inference/constrained.hpp"

#include <random>

#include "fit/solvers/quasi_newton.hpp"
#include "pass/kinds/extremes.hpp"
#include "pass/kinds/likelihood.hpp"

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
  Vector fractions_left_by_centring() const override { return rows_.fractions_left_by_centring(); }
  double sparse_entries_per_row() const override { return rows_.sparse_entries_per_row(); }
  bool passes_are_expensive() const override { return rows_.passes_are_expensive(); }

 private:
  static Layout with_offset(Layout layout) {
    layout.has_offset = true;
    return layout;
  }

  Source& rows_;
  std::unique_ptr<Source> owned_;
  const Vector offset_;
};

// `step` is any change. Adds the cheapest further one that makes the functionals change by `wanted` in all.
template <class Solve>
Vector constrained(Vector step, const std::vector<Vector>& functionals, Vector wanted, const Solve& solve) {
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

class ConstrainedSolver : public Solver {
 public:
  ConstrainedSolver(const Model& model, const std::vector<Vector>& functionals)
      : model_(model), functionals_(functionals) {}

  Step step(Point& point) override {
    const NormalEquations equations(point.sums, model_.columns, Vector(model_.columns.size()));
    const auto solve = [&](const Vector& right_side) { return secants_.step(equations, right_side); };
    return {constrained(solve(point.sums.gradient), functionals_, Vector(functionals_.size()), solve),
            equations.all_kept()};
  }
  void learn(const Point& from, const Point& to) override { secants_.add(from, to); }

 private:
  const Model& model_;
  const std::vector<Vector>& functionals_;
  Secants secants_;
};

}  // namespace

Estimate constrained_fit(Source& source, Options options, Index column, double value) {
  Vector offset(source.layout.size());
  offset[source.layout.cells + column] = value;  // if the column is centred, an intercept takes up the shift
  OffsetSource rows(source, std::move(offset));
  auto& columns = options.columns;
  columns.erase(std::remove(columns.begin(), columns.end(), column), columns.end());
  options.wants_null_deviance = false;
  return fit(rows, options);
}

// Under separation, Newton's step for the plain likelihood moves some row's log-odds by at least 1, wherever
// it starts. From Firth's estimate on ordinary data it only puts back a small bias.
bool may_have_several_modes(Model& model, const Point& optimum) {
  const Derivatives plain = model.run(passes::Likelihood{optimum.coefficients, true});
  const Vector step =
      NormalEquations(plain, model.columns, Vector(model.columns.size())).solve(plain.gradient);
  return model.run(passes::Extremes{step, {Vector(model.layout.size()), 1}}).largest_outside >= 1;
}

ConstrainedFirth::ConstrainedFirth(Model& model, const Point& optimum, const Indices& places)
    : model_(model), optimum_(optimum), last_(optimum) {
  for (Index k : places) functionals_.push_back(model.functional(k));
}

// The change that gives the fixed coefficients these values, and costs least by the information at `near`.
Vector ConstrainedFirth::move_to(const Vector& values, const Vector& from, const Point& near) const {
  Vector wanted = values;
  for (Index i = 0; i < length(wanted); ++i) wanted[i] -= dot(functionals_[i], from);
  const NormalEquations equations(near.sums, model_.columns, Vector(model_.columns.size()));
  return constrained(Vector(model_.size()), functionals_, wanted,
                     [&](const Vector& right_side) { return equations.solve(right_side); });
}

// Fits the free coefficients. If that ends below `to_beat`, it keeps the point and returns the deviance.
std::optional<double> ConstrainedFirth::fit_free(Vector start, double to_beat) {
  constexpr int kMostIterations = 200;
  Point point = model_.evaluate(std::move(start), true);
  if (!std::isfinite(point.sums.deviance)) return std::nullopt;
  ConstrainedSolver solver(model_, functionals_);
  Outcome outcome = newton(model_, solver, std::move(point), {kMostIterations, 1e-6});
  if (outcome.status != Status::converged) return std::nullopt;
  const double reached = outcome.point.sums.deviance - dot(outcome.point.sums.gradient, outcome.last_step);
  if (!(reached < to_beat)) return std::nullopt;
  last_ = std::move(outcome.point);
  return reached;
}

double ConstrainedFirth::deviance(const Vector& values) {
  // A move that lands in the tails, where the penalty is infinite, is made in shorter stages.
  constexpr int kMostStages = 60;
  double share = 1;
  for (int stage = 0; stage < kMostStages; ++stage) {
    const Vector move = move_to(values, last_.coefficients, last_);
    const std::optional<double> reached = fit_free(plus_scaled(last_.coefficients, share, move), kInfinity);
    if (reached && share == 1) return *reached;
    share = reached ? std::min(2 * share, 1.0) : share / 4;
  }
  return kNaN;
}

// Uncorrelated changes, each of one standard error at the last point, that leave the fixed coefficients
// alone.
std::vector<Vector> ConstrainedFirth::free_directions() const {
  constexpr Index kMostCells = 50;  // any more only follow the columns
  std::vector<Vector> functionals = functionals_;
  const auto add_coefficient = [&](Index k) {
    Vector unit(model_.size());
    unit[k] = 1;
    functionals.push_back(std::move(unit));
  };
  const Index cells = model_.layout.cells;
  for (Index j : model_.columns) add_coefficient(cells + j);
  for (Index c = 0; c < cells && cells <= kMostCells; ++c) add_coefficient(c);

  const NormalEquations equations(last_.sums, model_.columns, Vector(model_.columns.size()));
  std::vector<Vector> all, free;
  for (Index k = 0; k < length(functionals); ++k) {  // Gram and Schmidt's method, with the fixed ones first
    Vector direction = equations.solve(functionals[k]);
    const double variance = dot(functionals[k], direction);
    for (const Vector& earlier : all) add_scaled(direction, -dot(functionals[k], earlier), earlier);
    const double unexplained = dot(functionals[k], direction);
    if (!(unexplained > 1e-9 * variance)) continue;
    scale(direction, 1 / std::sqrt(unexplained));
    all.push_back(direction);
    if (k >= length(functionals_)) free.push_back(std::move(direction));
  }
  return free;
}

// The information's determinant is a sum over sets of rows, and each set that can lie near the boundary
// between the outcomes makes a mode of its own. So the starts turn that boundary in many ways.
double ConstrainedFirth::deviance_at_best_mode(const Vector& values, double rows) {
  constexpr double kGain = 1e-7;                  // a smaller one is the same mode again
  constexpr double kWork = 2e6;                   // the random starts, times the rows and the size squared
  constexpr double kDistances[] = {2, 4, 8, 16};  // in standard errors
  constexpr double kStartsPerDirection = 16, kMostStarts = 96;
  double least = deviance(values);
  if (std::isnan(least)) least = kInfinity;
  const auto try_start = [&](const Vector& near) {
    Point best = last_;
    // Steps from far out in the tails are too inexact to fix the coefficients, so a gain is fitted again.
    const bool gains =
        fit_free(plus_scaled(near, 1, move_to(values, near, optimum_)), least - kGain).has_value();
    const double reached = gains ? deviance(values) : kNaN;
    if (!(reached < least - kGain)) {
      last_ = std::move(best);
      return false;
    }
    least = reached;
    return true;
  };

  // Multiples of the estimate keep its boundary.
  const Vector zeros(model_.size());
  try_start(zeros);
  const double multiple = values[0] / dot(functionals_[0], optimum_.coefficients);
  if (multiple > 0) try_start(plus_scaled(zeros, multiple, optimum_.coefficients));

  std::vector<Vector> directions = free_directions();
  const double starts = std::min({kStartsPerDirection * length(directions), kMostStarts,
                                  std::max(kWork / (rows * model_.size() * model_.size()), 2.0)});
  std::mt19937 random;  // whose numbers are the same on every platform, unlike a distribution's
  for (int k = 0; k < starts; ++k) {
    Vector shares(directions.size());
    for (double& share : shares) share = static_cast<double>(random()) / std::mt19937::max() - 0.5;
    scale(shares, kDistances[k % std::size(kDistances)] / std::sqrt(dot(shares, shares)));
    Vector start = last_.coefficients;
    for (Index j = 0; j < length(shares); ++j) add_scaled(start, shares[j], directions[j]);
    if (try_start(start)) directions = free_directions();
  }
  return std::isfinite(least) ? least : kNaN;
}

}  // namespace fastlogit
