#include "fit/starts/sampled_start.hpp"

#include "fit/solvers/costs.hpp"
#include "fit/solvers/newton.hpp"
#include "fit/solvers/quasi_newton.hpp"
#include "fit/starts/foresight.hpp"
#include "fit/starts/start.hpp"

namespace fastlogit {
namespace {

bool is_finite(const Derivatives& sums) {
  return std::isfinite(sums.deviance + dot(sums.gradient, sums.gradient));
}

// Some rows, standing for all.
struct Sample {
  Sample(const Model& whole, const Totals& totals, const Source& from, Index wanted)
      : rows(from.sample(wanted)),
        counts(Model(whole, *rows, 1).totals()),
        model(whole, *rows, totals.weight() / counts.weight()) {}

  bool has_both_outcomes() const { return counts.events > 0 && counts.non_events > 0; }

  void read_design() {
    request = design_request(model, counts, Start::regression);
    design = model.run(request);
    model.penalty().add_quadratic(model, request.coefficients, design);
  }

  bool is_of_full_rank() const {
    const auto is_tiny = [&](Index j) { return design.information(j, j) < 1e-250; };
    return is_finite(design) && std::none_of(model.columns.begin(), model.columns.end(), is_tiny) &&
           NormalEquations(design, model.columns, model.pivot_floors(design)).all_kept();
  }

  std::unique_ptr<Source> rows;
  Totals counts;
  Model model;
  passes::Design request;
  Derivatives design;
};

class Sampling {
 public:
  Sampling(Model& model, const Totals& totals) : model_(model), totals_(totals), costs_(model, totals) {}

  std::optional<Vector> start() {
    constexpr double kExpensiveMatrix = 5;  // passes
    const double columns = static_cast<double>(model_.columns.size());
    const double rarer = std::min(totals_.events, totals_.non_events) / totals_.weight();
    const double wanted = std::max({totals_.rows / 32, 20 * columns, 4 * columns / rarer, 4096.0});
    const bool is_large = wanted * 6 <= totals_.rows;
    if (model_.source.passes_are_expensive()) return from_rows_at_hand(wanted, is_large);
    if (is_large) return from_fitted_sample(static_cast<Index>(wanted));
    if (costs_.matrix < kExpensiveMatrix * costs_.pass) return std::nullopt;
    return from_rough_design(static_cast<Index>(std::max(totals_.rows / 3, 8 * columns)));
  }

  Model& sample() { return sample_->model; }

  // Set if the gradient-only passes have all but reached the optimum: the last point, and the step from it.
  std::optional<Outcome> converged;

 private:
  bool has_every_row() const { return sample_->counts.rows >= totals_.rows; }

  std::optional<Point> fit_sample() {
    // Sampling error, if there is any, is far larger than what a rough fit leaves undone.
    const Goal goal{8, has_every_row() ? 1e-5 : 0.1, false};
    Outcome fitted = newton(sample(), regression_start(sample(), sample_->request, sample_->design), goal);
    if (fitted.status != Status::converged) return std::nullopt;
    add_scaled(fitted.point.coefficients, 1, fitted.last_step);
    return std::move(fitted.point);
  }

  // Where passes are expensive, the start is the optimum of all the rows that are at hand. If those are all
  // that there are, their fit stands in for Newton's steps, unless the user watches those or has said when
  // they should end.
  std::optional<Vector> from_rows_at_hand(double wanted, bool is_large) {
    if (!is_large && (model_.options.report || !model_.options.stops_as_usual())) return std::nullopt;
    if (!draw(std::numeric_limits<Index>::max())) return std::nullopt;
    if (!(is_large || has_every_row() || sample_->counts.rows >= wanted)) return std::nullopt;
    std::optional<Point> fitted = fit_sample();
    if (!fitted) return std::nullopt;
    return std::move(fitted->coefficients);
  }

  std::optional<Vector> from_fitted_sample(Index wanted) {
    std::optional<Point> fitted = draw(wanted) ? fit_sample() : std::nullopt;
    if (!fitted) return std::nullopt;
    Model& rough = sample();
    // The error of X'WX sets how fast the passes close in. An eighth of the rows balances its cost against
    // theirs, for few columns and for many.
    const auto more = static_cast<Index>(totals_.rows / 8);
    return refine(std::move(*fitted), [&](const Vector& at) {
      if (more < 2 * wanted) return rough.evaluate(at, true);
      Sample larger(model_, totals_, source(), more);
      return (larger.has_both_outcomes() ? larger.model : rough).evaluate(at, true);
    });
  }

  // With few rows for each column a sample has no optimum, but its X'X still points the way.
  std::optional<Vector> from_rough_design(Index wanted) {
    if (!draw(wanted)) return std::nullopt;
    return refine({sample_->request.coefficients, std::move(sample_->design)}, nullptr);
  }

  const Source& source() const { return with_rare_rows_ ? *with_rare_rows_ : model_.source; }

  bool draw(Index wanted) {
    sample_.emplace(model_, totals_, source(), wanted);
    if (!sample_->has_both_outcomes()) return false;
    sample_->read_design();
    if (!is_finite(sample_->design)) return false;
    if (!with_rare_rows_ && !has_every_row()) {
      const Indices rare = rare_columns();
      const auto is_rare = [&](Index j) { return std::binary_search(rare.begin(), rare.end(), j); };
      // A rare reference level matters only if the sample has missed it.
      if (std::any_of(model_.columns.begin(), model_.columns.end(), is_rare) ||
          (!rare.empty() && !sample_->is_of_full_rank())) {
        // Where X'WX costs little more than a gradient, exact steps serve rare levels better.
        if (costs_.matrix < kRareLevelsMatrix * costs_.pass &&
            model_.layout.columns() > model_.layout.first_level())
          return false;
        with_rare_rows_ = model_.source.with_rows_of(rare, model_.pass.basis.centre, wanted / 2);
        return with_rare_rows_ && draw(wanted);
      }
    }
    const auto separates = [&](Index j) {
      return j && single_outcome(sample_->request, sample_->design, j) != 0;
    };
    if (!model_.penalty().keeps_slopes_finite() &&
        std::any_of(model_.columns.begin(), model_.columns.end(), separates))
      return false;
    if (!sample_->is_of_full_rank()) return false;
    sample_->model.measure_scales(sample_->design);
    model_.scales = sample_->model.scales;
    return true;
  }

  // Levels and dummies that have only a handful of rows in the sample, or only one outcome.
  Indices rare_columns() const {
    constexpr double kHandful = 3;  // of the rarer outcome, roughly
    const Derivatives& design = sample_->design;
    const double row_weight = totals_.weight() / sample_->counts.rows;
    const Vector& centre = model_.pass.basis.centre;
    Indices rare;
    for (Index j = 1; j < model_.layout.columns(); ++j) {
      const double squares = design.information(j, j) - model_.penalty().l2(),
                   total = design.information(j, 0);
      const bool is_dummy = (j > model_.layout.numeric || centre[j - 1] == 0 || centre[j - 1] == 1) &&
                            std::abs(squares - std::abs(total)) <= 1e-6 * design.information(j, j);
      const bool is_few = design.information(j, j) < kHandful * row_weight;
      if (is_dummy && (is_few || (squares < 10 * kHandful * row_weight &&
                                  single_outcome(sample_->request, design, j) != 0)))
        rare.push_back(j);
    }
    return rare;
  }

  // Gradient-only passes, until the next step should be too small to matter or progress slows. After the
  // first, `improve` may give a better X'WX, at nearly final weights.
  std::optional<Vector> refine(Point seed, const std::function<Point(const Vector&)>& improve) {
    const int most_passes = std::max(20, static_cast<int>(std::min(4 * costs_.matrix / costs_.pass, 100.0)));
    QuasiNewton search(seed.coefficients, /*rescales=*/!improve);
    std::optional<NormalEquations> equations;
    double previous_size = kInfinity;
    for (int pass = 0, slow = 0; pass < most_passes && slow < most_passes / 6; ++pass) {
      const bool is_renewed = pass == 1 && improve;
      if (is_renewed) seed = improve(search.trial);
      if (pass == 0 || is_renewed)
        equations.emplace(seed.sums, model_.columns, model_.pivot_floors(seed.sums, 0.1));
      Derivatives sums = model_.evaluate(search.trial, false).sums;
      if (!equations->all_kept() || !is_finite(sums)) return std::nullopt;
      if (!search.observe(std::move(sums), *equations)) {
        if (++slow < most_passes / 6 && !improve) continue;
        return search.best.coefficients;
      }
      const double size = model_.step_size(search.step, search.trial);
      const double rate = std::min(size / previous_size, 1.0);
      if (pass > 0 && size * std::max(rate, 0.01) <= kExactStep / 2) {
        // A sample that has an optimum shows that the data are not separated.
        if (improve && slow == 0 && rate < kSureRate)
          converged = {Status::converged, 1, search.best, search.step, {}};
        break;
      }
      if (rate > (improve ? 0.5 : 0.75)) ++slow;
      previous_size = size;
    }
    return search.trial;
  }

  static constexpr double kRareLevelsMatrix = 2.5;
  static constexpr double kSureRate =
      0.3;  // of a step to the one before, below which the next can be foreseen

  Model& model_;
  const Totals& totals_;
  const Costs costs_;
  std::unique_ptr<Source> with_rare_rows_;  // the same rows, of which every sample has all the rare ones
  std::optional<Sample> sample_;
};

// Without standard errors X'WX is not needed at the optimum, unless the user asks for more than is usual.
bool needs_exact_steps(const Options& options) {
  return options.errors != Errors::none || options.bias_correction || options.report ||
         options.has_strict_tolerances();
}

}  // namespace

std::optional<Outcome> start_from_sample(Model& model, const Totals& totals) {
  Sampling sampling(model, totals);
  std::optional<Vector> start = sampling.start();
  if (!start) return std::nullopt;
  if (sampling.converged && !needs_exact_steps(model.options)) return std::move(sampling.converged);
  Point point = model.evaluate(std::move(*start), true);
  // Rows outside the sample may have made the design singular, or the start a bad one. The design pass then
  // finds out.
  if (!(is_finite(point.sums) && point.sums.deviance < 2 * totals.weight())) return std::nullopt;
  const NormalEquations equations(point.sums, model.columns, model.pivot_floors(point.sums, 0.1));
  if (!equations.all_kept()) return std::nullopt;
  if (model.source.passes_are_expensive())
    point = approach_with_foresight(model, sampling.sample(), std::move(point), equations);
  return Outcome{Status::iteration_limit, 0, std::move(point), {}, {}};
}

}  // namespace fastlogit
