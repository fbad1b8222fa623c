#include "fit/many/screening.hpp"

#include <numeric>

#include "fit/solvers/quasi_newton.hpp"
#include "fit/solvers/shared_passes.hpp"
#include "pass/kinds/added.hpp"

namespace fastlogit {
namespace {

using Border = passes::Borders::Border;

// One model's iteration. If the column has missing values, so that the shared fit is of other rows, there is
// a second one of these for the model without it.
class Candidate {
 public:
  static constexpr int kMostPasses = 14;  // a separated model never settles

  Candidate(const Model& model, const Point& shared, Index column, const Border& border, bool is_included)
      : model_(model), column_(column), columns_(model.columns), trial_(shared.coefficients) {
    const Index slot = model.size() - 1;
    if (is_included) columns_.push_back(slot);
    const Matrix& h = shared.sums.information;
    if (model.options.has_intercept()) centre_ = border.products[0] / h(0, 0);
    unit_ = std::max(border.most - centre_, centre_ - border.least);
    if (border.missing > 0) return;  // the first pass will be an exact one
    Derivatives sums = shared.sums;
    sums.factorised.reset();
    for (Index j = 0; j < slot; ++j)
      sums.information(slot, j) = sums.information(j, slot) = border.products[j] - centre_ * h(0, j);
    sums.information(slot, slot) = border.products[slot] - centre_ * border.products[0];
    sums.gradient[slot] = border.score - centre_ * sums.gradient[0];
    // With a large mean, centring these sums leaves too few digits.
    if (sums.information(slot, slot) > 1e-6 * border.products[slot]) observe(std::move(sums));
  }

  bool is_running() const { return !has_failed_ && !is_done_; }
  bool is_done() const { return is_done_; }
  passes::Added request() const { return {trial_, column_, centre_, wants_information_}; }

  void observe(Derivatives sums) {
    has_failed_ = ++passes_ > std::min(kMostPasses, model_.options.max_iterations) ||
                  !std::isfinite(sums.deviance + dot(sums.gradient, sums.gradient));
    if (has_failed_) return;
    const bool is_exact = sums.information.rows > 0;
    if (is_exact) restart(sums);
    if (has_failed_) return;
    const bool fell = search_->observe(std::move(sums), *equations_);
    const Vector& step = search_->step;
    // Missing values and unused rows make 0 an extreme, which a large mean would leave far from the rest.
    const double size = std::max(model_.step_size(step, trial_),
                                 std::abs(step.back()) * std::min(unit_, kMostUnit * spread_));
    trial_ = search_->trial;
    const bool is_included = length(columns_) > length(model_.columns);
    is_done_ = is_included ? is_exact && size <= kLastStep : fell && size <= kLastStepForDeviance;
    if (is_done_) {
      coefficient = trial_.back();
      deviance = search_->best.sums.deviance - search_->decrement();
      variance = is_included ? 1 / equations_->unexplained(length(columns_) - 1) : kNaN;
    }
    // A step's error is about its size times the last rate of progress.
    const double rate = is_exact ? size : size / last_size_;
    wants_information_ = !is_exact && (!fell || rate > kSlow);
    wants_information_ |= is_included && size * std::max(rate, 1e-3) <= kLastStep;
    last_size_ = size;
  }

  double coefficient = kNaN, variance = kNaN, deviance = kNaN;

 private:
  static constexpr double kLastStep = 4 * kExactStep, kLastStepForDeviance = 1e-5, kSlow = 0.3;
  static constexpr double kMostUnit = 1e3;  // times the column's spread

  void restart(const Derivatives& sums) {
    const Index slot = model_.size() - 1;
    seed_ = sums;
    spread_ = std::sqrt(sums.information(slot, slot) / sums.total_weight());
    equations_.emplace(seed_, columns_, model_.pivot_floors(seed_, columns_));
    // Overshooting here would leave no earlier point to go back to.
    has_failed_ =
        !equations_->all_kept() || (search_ && !no_worse(sums.deviance, search_->best.sums.deviance + 1e-6));
    search_.emplace(trial_);
  }

  const Model& model_;
  const Index column_;
  Indices columns_;
  Vector trial_;
  double centre_ = 0, unit_ = 0, spread_ = kInfinity, last_size_ = kInfinity;
  Derivatives seed_;
  std::optional<NormalEquations> equations_;
  std::optional<QuasiNewton> search_;
  int passes_ = 0;
  bool wants_information_ = true, is_done_ = false, has_failed_ = false;
};

bool can_be_screened(const Options& options) {
  const Options usual;
  return !options.has_penalty() && !options.sampling_weights &&
         (options.errors == Errors::model || options.errors == Errors::none) &&
         options.coefficient_tolerance == usual.coefficient_tolerance &&
         options.deviance_tolerance == usual.deviance_tolerance;
}

}  // namespace

std::optional<Fitted> fit_shared_columns(Source& source, const Options& options) {
  try {
    if (can_be_screened(options)) return fit_keeping_model(source, options);
  } catch (const BadValues&) {  // each model's own fit says what that means for it
  }
  return std::nullopt;
}

Indices screen(Source& source, const Batch& batch, std::vector<OneOfMany>& results) {
  const Index count = length(results);
  Indices rest(count);
  std::iota(rest.begin(), rest.end(), 0);
  std::optional<Fitted> fitted = fit_shared_columns(source, batch.options);
  if (!fitted) return rest;
  const Estimate& estimate = fitted->estimate;
  Model& model = fitted->model;
  const bool is_separated = estimate.separated_rows > 0;
  if (estimate.status != Status::converged || estimate.separated_rows == estimate.totals.rows ||
      (is_separated && batch.firth_if_separated))
    return rest;

  rest.clear();
  Vector start = plus_scaled(estimate.working, -1, estimate.limit_shift);
  // A derived column of zeros keeps a place for the added one.
  start.push_back(0);
  model.pass.basis.derived.emplace_back(source.layout.size());
  const Point shared = model.evaluate(std::move(start), true);
  model.measure_scales(shared.sums);
  constexpr double kRoom = 1 << 17;  // doubles in one pass's sums, which should stay in cache
  const double most = source.passes_are_expensive() ? 1024 : 64;
  const auto together =
      static_cast<Index>(std::clamp(most / 64 * kRoom / (model.size() * model.size()), 4.0, most));
  for (Index first = 0; first < count; first += together) {
    const passes::Borders request{shared.coefficients, first, std::min(together, count - first)};
    const std::vector<Border> borders = model.run(request).borders;
    std::vector<std::unique_ptr<Candidate>> with, without(request.count);
    std::vector<Candidate*> all;
    for (Index k = 0; k < request.count; ++k) {
      with.push_back(std::make_unique<Candidate>(model, shared, first + k, borders[k], true));
      all.push_back(with[k].get());
      if (borders[k].missing > 0) {
        without[k] = std::make_unique<Candidate>(model, shared, first + k, borders[k], false);
        all.push_back(without[k].get());
      }
    }
    run_in_shared_passes(std::move(all), Candidate::kMostPasses, [&](const std::vector<Candidate*>& running) {
      for (const Candidate* each : running) model.pass.ask(each->request());
      return model.run_derivatives();
    });
    // Missing values among the separated rows would go uncounted, and might even end the separation.
    const auto everywhere = is_separated ? source.answer(model.pass.basis, request).borders : borders;
    for (Index k = 0; k < request.count; ++k) {
      const Candidate& own = *with[k];
      if (!own.is_done() || (without[k] && !without[k]->is_done()) ||
          everywhere[k].missing > borders[k].missing) {
        rest.push_back(first + k);
        continue;
      }
      results[first + k] = {is_separated ? Verdict::separated : Verdict::converged,
                            estimate.totals.rows - borders[k].missing,
                            own.deviance,
                            (without[k] ? without[k]->deviance : shared.sums.deviance) - own.deviance,
                            {own.coefficient},
                            {batch.options.errors == Errors::none ? kNaN : own.variance}};
    }
  }
  return rest;
}

}  // namespace fastlogit
