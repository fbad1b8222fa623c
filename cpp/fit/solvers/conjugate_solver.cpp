#include "fit/solvers/conjugate_solver.hpp"

#include "fit/solvers/costs.hpp"
#include "fit/solvers/quasi_newton.hpp"
#include "pass/kinds/curvature.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {
namespace {

// The diagonal of X'WX after every column is centred, which takes out the one large eigenvalue that
// uncentred columns share. The intercept, or all the cells together, take up the shift.
class Preconditioner {
 public:
  Preconditioner(const Model& model, const Derivatives& sums)
      : intercepts_(model.nuisance().has_cells() ? model.layout.cells : model.options.has_intercept()),
        threads_(model.source.threads),
        means_(sums.diagonal.size()),
        reciprocals_(sums.diagonal.size()) {
    constexpr double kLeastShare = 1e-12;  // of a sum of squares, below which centring leaves only rounding
    for (Index c = 0; c < intercepts_; ++c)
      if (sums.diagonal[c] > 0) reciprocals_[c] = 1 / sums.diagonal[c];
    const double weight = sums.total_weight();
    for (Index j : model.columns) {
      const Index k = model.layout.cells + j;
      if (j == 0) continue;
      means_[k] = intercepts_ && weight > 0 ? sums.with_constant[k] / weight : 0;
      reciprocals_[k] = 1 / std::max({sums.diagonal[k] - means_[k] * sums.with_constant[k],
                                      kLeastShare * sums.diagonal[k], model.penalty().l2(), 1e-300});
    }
  }

  void leave_out(Index k) { reciprocals_[k] = 0; }

  // Clears the entries of the coefficients that take no part.
  void restrict(Vector& values) const {
    for_each_range(length(values), 2 * kFetch, threads_, [&](Index first, Index last) {
      for (Index k = first; k < last; ++k)
        if (reciprocals_[k] == 0) values[k] = 0;
    });
  }

  Vector step_of_intercepts(const Vector& residual) const {
    Vector step(residual.size());
    for (Index c = 0; c < intercepts_; ++c) step[c] = reciprocals_[c] * residual[c];
    return step;
  }

  // Gives the sum of squares of the residual, as the centred columns have it.
  double solve(const Vector& residual, Vector& out) const {
    struct Sums {
      double shift = 0, squares = 0;
    };
    double total = 0;
    for (Index c = 0; c < intercepts_; ++c) total += residual[c];
    const auto solve_range = [&, total](Index first, Index last) {
      Sums sums;
      for (Index k = first; k < last; ++k) {
        const double centred = residual[k] - means_[k] * total;
        out[k] = reciprocals_[k] * centred;
        sums.shift += means_[k] * out[k];
        sums.squares += centred * centred;
      }
      return sums;
    };
    const auto [shift, squares] = reduce_ranges(
        length(residual), 5 * kFetch, threads_, solve_range,
        [](Sums& sums, const Sums& next) { sums = {sums.shift + next.shift, sums.squares + next.squares}; });
    for (Index c = 0; c < intercepts_; ++c) out[c] -= reciprocals_[c] > 0 ? shift : 0;
    return squares;
  }

 private:
  const Index intercepts_;
  const int threads_;
  Vector means_, reciprocals_;
};

void check_finite(const Derivatives& sums) {
  const auto is_finite = [](double value) { return std::isfinite(value); };
  for (const Vector* values : {&sums.diagonal, &sums.gradient, &sums.information.values})
    if (!std::all_of(values->begin(), values->end(), is_finite))
      throw BadValues("the predictors or the offset hold values that are not finite, or too large to square");
}

struct OutOfPasses {
  Vector reached;
};

class ConjugateSolver : public Solver {
 public:
  ConjugateSolver(Model& model, Index most_passes) : model_(model), passes_left_(most_passes) {}

  Step step(Point& point) override { return solve(point, Preconditioner(model_, point.sums)); }

  Step solve(const Point& point, const Preconditioner& preconditioner) {
    Vector residual = point.sums.gradient, change(residual.size()), z(residual.size());
    preconditioner.restrict(residual);
    double squares = preconditioner.solve(residual, z), size = dot(residual, z);
    if (first_size_ == 0) first_size_ = size;
    // Far from the optimum a rough step is as good as an exact one.
    const double wanted = size * std::clamp(std::sqrt(size / first_size_), kFinest, kRoughest);
    const double rounding = kRounding * kRounding * point.sums.total_weight();
    const double certain = certain_squares(point);
    if (slopes_are_settled(point, squares, z)) return {preconditioner.step_of_intercepts(residual), true};
    Vector direction = z;
    while (size > rounding) {
      if (size <= wanted && (squares <= certain || !model_.penalty().is_smooth() ||
                             model_.step_size(change, point.coefficients) > kNearTheEnd))
        break;
      if (passes_left_ == 0 && !model_.penalty().is_smooth()) return {change, false};
      if (--passes_left_ < 0) throw OutOfPasses{point.coefficients};
      Vector product = model_.run(passes::Curvature{point.coefficients, direction}).gradient;
      const Index first = model_.layout.cells + 1;
      add_scaled(product.data() + first, model_.penalty().l2(), direction.data() + first,
                 length(product) - first);
      preconditioner.restrict(product);
      const double distance = size / dot(direction, product);
      if (!(distance > 0 && std::isfinite(distance))) return {change, false};
      add_scaled(change, distance, direction);
      add_scaled(residual, -distance, product);
      squares = preconditioner.solve(residual, z);
      const double before = std::exchange(size, dot(residual, z));
      for (Index k = 0; k < length(z); ++k) direction[k] = z[k] + size / before * direction[k];
    }
    return {change, std::isfinite(size)};
  }

  // Limited-memory BFGS keeps the curvature that earlier steps have shown, so it nears the optimum in fewer
  // passes than Newton's method. It hands over as soon as a step fails or progress slows.
  Point approach(Point point) {
    constexpr Index kPatience = 10;  // passes, in which the gradient must fall threefold
    std::optional<Preconditioner> preconditioner(std::in_place, model_, point.sums);
    const auto precondition = [&](const Vector& side) {
      Vector out(side.size());
      preconditioner->solve(side, out);
      return out;
    };
    Derivatives known = point.sums;  // the last with a diagonal
    Secants secants;
    const double rounding = kRounding * kRounding * point.sums.total_weight();
    double earlier = kInfinity;
    Vector z(point.coefficients.size());
    preconditioner->restrict(point.sums.gradient);
    for (Index k = 0; passes_left_ > kPatience; ++k) {
      const double squares = preconditioner->solve(point.sums.gradient, z);
      const double size = dot(point.sums.gradient, z, model_.source.threads);
      if (k == 0) first_size_ = size;
      if (slopes_are_settled(point, squares, z) || size <= rounding) {
        point.sums.take_diagonal(known);
        return point;
      }
      if (k % kPatience == 0) {
        if (!(9 * size < earlier)) break;
        earlier = size;
      }
      const Vector step = secants.step(precondition, point.sums.gradient, true);
      const bool renews = k == 1 || k == 4;  // the diagonal, while the weights still move
      std::optional<Point> next;
      for (double share = 1; !next && share > 0.01; share /= 3) {
        --passes_left_;
        next = model_.evaluate(plus_scaled(point.coefficients, share, step), renews);
        if (!no_worse(next->sums.deviance, point.sums.deviance)) next.reset();
      }
      if (!next) break;
      if (renews) {
        known = next->sums;
        preconditioner.emplace(model_, known);
      }
      preconditioner->restrict(next->sums.gradient);
      secants.add(point, *next);
      point = std::move(*next);
    }
    return point.sums.diagonal.empty() ? model_.evaluate(std::move(point.coefficients), true) : point;
  }

  // Once the weights have nearly settled, a new diagonal would not repay its more expensive pass.
  void learn(const Point& from, const Point& to) override {
    const double size =
        model_.step_size(plus_scaled(to.coefficients, -1, from.coefficients), to.coefficients);
    if (size < kSettled && !model_.settled_diagonal) model_.settled_diagonal = to.sums;
  }

 private:
  static constexpr double kSettled = 0.3;
  static constexpr double kRoughest = 1e-2, kFinest = 1e-4;  // of the residual's sum of squares
  static constexpr double kRounding = 1e-14;                 // of the root of the total weight
  static constexpr double kCertain = 1e-7;                   // of the slopes' norm
  static constexpr double kAlready = 0.01;     // of that bound's square, at which the slopes need no step
  static constexpr double kNearTheEnd = 1e-6;  // a step that Newton's method might stop at

  // The squared residual below which a step is certainly accurate. Every eigenvalue is at least l2, so a
  // step's error is at most its residual over l2.
  double certain_squares(const Point& point) const {
    const double* slopes = point.coefficients.data() + model_.layout.cells + 1;
    return std::pow(kCertain * model_.penalty().l2(), 2) * dot(slopes, slopes, model_.layout.columns() - 1);
  }

  // That bound does not cover the intercepts, so they are judged by the preconditioned gradient `z`.
  bool slopes_are_settled(const Point& point, double squares, const Vector& z) const {
    return squares <= kAlready * certain_squares(point) &&
           model_.step_size(z, point.coefficients) <= 0.1 * kCertain;
  }

  Model& model_;
  Index passes_left_;
  double first_size_ = 0;
};

}  // namespace

Index passes_for_conjugate_gradients(const Model& model, const Totals& totals) {
  constexpr Index kUsualPasses = 60, kMostPasses = 20'000;
  const Options& options = model.options;
  const Layout& layout = model.layout;
  const bool is_possible = model.penalty().l2() > 0 && !model.penalty().depends_on_rows() &&
                           !options.gradient_descent && !options.rank_only && !options.combinations &&
                           model.likelihood().is_sum_over_rows();
  if (!is_possible || options.solver == Solving::by_cholesky) return 0;
  if (options.solver == Solving::by_conjugate_gradients) return kMostPasses;
  if (layout.columns() < 100) return 0;

  const Costs costs(model, totals);
  // With many rows for each column, most of the direct steps are taken on a sample.
  const bool is_sampled = totals.rows > 120.0 * layout.columns() && !model.nuisance().has_cells();
  const double matrices = (is_sampled ? 2.5 : 7) - (options.errors == Errors::none ? 0 : 1);
  const auto passes = static_cast<Index>(std::min<double>(matrices * costs.matrix / costs.pass, kMostPasses));
  return passes >= kUsualPasses ? passes : 0;
}

Point checked_start(Model& model, Vector start) {
  const bool is_given = model.options.start == Start::given;
  // A given start may be so wild that its weights underflow.
  Point point = model.evaluate(is_given ? Vector(start.size()) : start, true);
  check_finite(point.sums);
  model.measure_scales(point.sums);
  if (is_given)
    if (Point given = model.evaluate(std::move(start), true); given.sums.deviance <= point.sums.deviance)
      return given;
  return point;
}

Step orthant_step(Model& model, Point& point) {
  constexpr Index kMostPasses = 30;  // the signs will change anyway
  const Vector &b = point.coefficients, &score = point.sums.gradient;
  Preconditioner preconditioner(model, point.sums);
  for (Index j = 1; j < length(b); ++j)
    if (b[j] == 0 && score[j] == 0) preconditioner.leave_out(j);
  Step step = ConjugateSolver(model, kMostPasses).solve(point, preconditioner);
  // Stopping some coefficients at 0 spoils the others' steps. A shorter step stops fewer, so halving must
  // lower the deviance in the end.
  const Vector whole = step.change;
  for (double share = 1; share > 1e-9; share /= 2) {
    for (Index j = 0; j < length(b); ++j) {
      const double change = share * whole[j];
      const double sign = b[j] != 0 ? b[j] : score[j];
      const bool crosses_zero = j > 0 && (b[j] + change) * sign <= 0;
      step.change[j] = crosses_zero ? -b[j] : change;
    }
    const double deviance = model.evaluate(plus_scaled(b, 1, step.change), false).sums.deviance;
    if (deviance <= point.sums.deviance * (1 + 1e-13)) break;
    step.is_complete = false;
  }
  return step;
}

Outcome newton_without_matrix(Model& model, const Totals& totals, Vector start, Index most_passes) {
  // The last step is solved to 1% and is taken before any errors are found, so it may be this long.
  constexpr double kLastStep = 50 * kExactStep;
  Model own(model, model.source, 1);
  own.forms_matrix = false;
  Point point = checked_start(own, std::move(start));
  model.scales = own.scales;
  ConjugateSolver solver(own, most_passes);
  try {
    Goal goal = final_goal(model);
    goal.step_size = std::max(goal.step_size, kLastStep);
    // Where most columns are empty, keeping BFGS's history costs more than the passes that it saves.
    if (Costs(model, totals).pass > 30.0 * model.size()) point = solver.approach(std::move(point));
    return newton(own, solver, std::move(point), goal);
  } catch (OutOfPasses& stop) {
    return {Status::unsolved, 0, own.evaluate(std::move(stop.reached), true), {}, {}};
  }
}

}  // namespace fastlogit
