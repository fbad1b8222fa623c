#include "fit/fit.hpp"

#include "fit/inference/bias_correction.hpp"
#include "fit/reordering.hpp"
#include "fit/solvers/conjugate_solver.hpp"
#include "fit/solvers/descent.hpp"
#include "fit/solvers/lasso_solver.hpp"
#include "fit/starts/restarts.hpp"
#include "fit/starts/row_space.hpp"
#include "fit/starts/sampled_start.hpp"
#include "fit/starts/start.hpp"
#include "pass/small_source.hpp"

namespace fastlogit {
namespace {

constexpr Index kMostExplained = 20;  // aliased columns; each costs a triangular solve

void check_options(const Layout& layout, const Options& options) {
  std::vector<bool> seen(layout.columns());
  for (Index j : options.columns) {
    require(j >= 0 && j < layout.columns() && !seen[j], "a column is repeated or out of range");
    seen[j] = true;
  }
  for (Index j : options.constant) require(j >= 0 && j < layout.columns(), "a column is out of range");
  require(!seen[0] || options.columns[0] == 0, "an intercept comes first");
  const Nuisance& nuisance = choose_nuisance(layout, options);
  nuisance.check(options);
  choose_likelihood(layout).check(options);
  choose_penalty(options)->check(options);
  require(options.start != Start::given ||
              length(options.initial) == layout.size() - nuisance.hidden_cells(layout),
          "the initial values' length is wrong");
  const bool has_several = layout.cell_levels.size() > 1;
  require(has_several == static_cast<bool>(options.combinations) &&
              (!has_several ||
               (!nuisance.has_errors_for_all() && options.combinations->levels() == layout.cell_levels)),
          "the combinations do not fit the absorbed factors");
  require(options.hc.value_or(0) <= 3, "there is no such sandwich");
  for (const Clustering& clustering : options.clusterings)
    require(length(clustering.groups) == layout.clusters &&
                std::all_of(clustering.groups.begin(), clustering.groups.end(),
                            [&](Code k) { return k >= 0 && k < clustering.count; }),
            "a clustering does not fit the clusters");
}

// Decides which rows and columns can be fitted, and fits them.
class Fitter {
 public:
  Fitter(Source& source, const Options& options)
      : options_(options), layout_(source.layout), model_(source, options) {}

  Estimate run();
  const Model& model() const { return model_; }

 private:
  void count_rows();
  void exclude(HalfSpace rows);
  Vector penalised_start() const;
  bool fit_without_matrix();
  std::optional<Outcome> fit_remaining_rows();
  bool decide_rank(const passes::Design& request, Derivatives& design);
  void explain(const Derivatives& design, const Dependence& dependence);
  Point choose_start(const passes::Design& request, const Derivatives& design);
  void set_aside(Separation found);
  void separate_everything();

  const Options& options_;
  const Layout& layout_;
  Model model_;
  Estimate result_;
  Totals remaining_;   // of the rows that are not separated
  Vector warm_start_;  // from the user, or from an earlier stage of this fit
  bool found_separation_ = false, used_given_start_ = false;
};

void Fitter::count_rows() {
  remaining_ = model_.totals();
  const Totals& totals = result_.totals = remaining_;
  result_.totals.cell_outcomes = {};
  if (totals.invalid != 0 || !std::isfinite(totals.weight()) || !(totals.events > 0 && totals.non_events > 0))
    throw BadValues("the response or the weights are not valid");
  if (options_.sampling_weights && std::abs(std::log10(totals.weight() / totals.trials)) > 140)
    throw BadValues("the weights cannot be squared");
  if (options_.sampling_weights) model_.mean_weight = totals.weight() / totals.trials;
  result_.estimated.resize(layout_.size());
  result_.separated.resize(layout_.size());
  for (Index c = 0; c < layout_.cells; ++c) {
    result_.cell_weights.push_back(remaining_.cell_weight(c));
    result_.estimated[c] = result_.cell_weights[c] > 0;
  }
  for (Index j : options_.columns) result_.estimated[layout_.cells + j] = true;
}

void Fitter::exclude(HalfSpace rows) {
  model_.pass.excluded.push_back(std::move(rows));
  remaining_ = model_.totals();
  result_.separated_rows = result_.totals.rows - remaining_.rows;
  for (Index c = 0; c < layout_.cells; ++c)
    if (remaining_.cell_weight(c) == 0) result_.separated[c] = true;
}

// Returns whether to go on. A column that is dependent only once separated rows are gone is not aliased: it
// is one more that has no finite estimate.
bool Fitter::decide_rank(const passes::Design& request, Derivatives& design) {
  Rank rank = reveal_rank(model_, request, found_separation_ ? kTieTolerance : kAliasTolerance, warm_start_,
                          found_separation_ ? kAllNullVectors : kMostExplained);
  for (const Dependence& dependence : rank.dependences) {
    if (found_separation_) {
      mark_unidentified(model_, rank.sums, dependence, result_.separated);
    } else {
      result_.estimated[layout_.cells + dependence.column] = false;
      if (!dependence.null_vector.empty()) explain(rank.sums, dependence);
    }
  }
  add_direction(found_separation_ ? result_.unidentified_direction : result_.aliased_direction,
                rank.null_direction);
  design = std::move(rank.sums);
  if (!found_separation_ && options_.stop_if_singular && !rank.dependences.empty())
    result_.status = Status::singular;
  return result_.status != Status::singular && !options_.rank_only;
}

// Records what an aliased column is a combination of. If that involves a cube's cells, only the first is
// listed.
void Fitter::explain(const Derivatives& design, const Dependence& dependence) {
  const Index own = layout_.cells + dependence.column;
  std::vector<bool> involved(layout_.size());
  mark_unidentified(model_, design, dependence, involved, 10 * kAliasTolerance);
  Indices others;
  for (Index k = 0; k < layout_.size(); ++k)
    if (involved[k] && k != own && (k >= layout_.cells || others.empty())) others.push_back(k);
  result_.dependences.emplace_back(own, std::move(others));
}

Point Fitter::choose_start(const passes::Design& request, const Derivatives& design) {
  if (!warm_start_.empty()) {
    // From far out in the tails the weights underflow and Newton's method is blind, so a start that fits
    // much worse than a coin toss is not used. A descent has no such trouble.
    Point given = model_.evaluate(std::move(warm_start_), true);
    warm_start_.clear();
    used_given_start_ = given.sums.deviance <= 4 * remaining_.weight() || options_.step_size > 0;
    if (used_given_start_) return given;
  }
  return model_.likelihood().start(model_, request, design);
}

Vector Fitter::penalised_start() const {
  return warm_start_.empty() ? design_request(model_, remaining_, Start::regression).coefficients
                             : warm_start_;
}

// Returns whether that finished the fit. If not, whatever it reached may serve as a start.
bool Fitter::fit_without_matrix() {
  constexpr double kWorstCondition = 1e7;  // at which the errors need no column to be reworked
  const Index passes = passes_for_conjugate_gradients(model_, remaining_);
  if (!passes) return false;
  std::optional<Vector> start = warm_start_.empty() ? row_space_start(model_) : std::nullopt;
  Outcome outcome =
      newton_without_matrix(model_, remaining_, start ? std::move(*start) : penalised_start(), passes);
  const bool has_errors = options_.errors != Errors::none;
  const bool has_no_fallback = options_.solver == Solving::by_conjugate_gradients && !has_errors;
  warm_start_ = outcome.point.coefficients;
  if (outcome.status != Status::converged && !has_no_fallback) return false;
  Estimate estimate = result_;
  estimate.iterations = outcome.iterations;
  Model model(model_, model_.source, 1);
  if (has_errors) {
    outcome.point =
        model.evaluate(plus_scaled(std::move(outcome.point.coefficients), 1, outcome.last_step), true);
    outcome.last_step.assign(outcome.last_step.size(), 0.0);
  }
  complete(estimate, model, std::move(outcome));
  if (has_errors && !(estimate.inference.condition_number < kWorstCondition)) return false;
  result_ = std::move(estimate);
  return true;
}

std::optional<Outcome> Fitter::fit_remaining_rows() {
  const Start kind = options_.start == Start::glm ? Start::glm : Start::regression;
  const bool may_sample = options_.start == Start::regression && !model_.nuisance().has_cells() &&
                          model_.likelihood().is_sum_over_rows() && !model_.penalty().depends_on_rows() &&
                          !options_.gradient_descent && !options_.rank_only && warm_start_.empty();
  // A sample of full rank shows that the data have it, which saves the design pass.
  std::optional<Outcome> start;
  if (may_sample) start = start_from_sample(model_, remaining_);
  if (!start) {
    const passes::Design request = design_request(model_, remaining_, kind);
    const Indices before = model_.columns;
    Derivatives design;
    if (!decide_rank(request, design)) return std::nullopt;
    model_.measure_scales(design);
    if (may_sample && !model_.penalty().keeps_slopes_finite())
      if (auto found = find_pure_columns(model_, request, design)) {
        found->coefficients.clear();  // no fit has been made, so the next has no start to carry over
        return Outcome{Status::iteration_limit, 0, {}, {}, std::move(found)};
      }
    if (may_sample && model_.columns != before) start = start_from_sample(model_, remaining_);
    if (!start) start.emplace().point = choose_start(request, design);
    if (options_.gradient_descent)
      return gradient_descent(model_, std::move(start->point.coefficients), design, final_goal(model_));
  }
  if (start->status == Status::converged) return start;
  const Start fallback = kind == Start::glm || used_given_start_ ? Start::regression : Start::glm;
  return newton_with_restarts(model_, std::move(start->point), fallback, remaining_);
}

// Complete separation: no row is left to pin anything down.
void Fitter::separate_everything() {
  model_.forms_matrix = options_.solver != Solving::by_conjugate_gradients || options_.errors != Errors::none;
  // If the cells alone separate every row, the rank has not been found yet.
  if (!found_separation_ && model_.forms_matrix) {
    Model all(model_, model_.source, 1);
    all.pass.excluded.clear();
    Vector nothing;
    const Rank rank = reveal_support(all, kAliasTolerance, nothing, 0);
    for (const Dependence& d : rank.dependences) result_.estimated[layout_.cells + d.column] = false;
    result_.aliased_direction = rank.null_direction;
  }
  result_.separated.assign(layout_.size(), true);
  model_.columns.clear();
  if (options_.rank_only) return;
  const Vector zeros(model_.size());
  complete(result_, model_, {Status::converged, 0, model_.evaluate(zeros, true), zeros, {}});
}

// The other rows decide the limit of whatever stays finite, so the fit goes on with them alone.
void Fitter::set_aside(Separation found) {
  found_separation_ = true;
  for (Index k = 0; k < layout_.size(); ++k)
    if (found.unidentified[k]) result_.separated[k] = true;
  add_direction(result_.unidentified_direction, found.null_direction);
  model_.forget_derived();
  model_.columns = std::move(found.columns);
  warm_start_ = std::move(found.coefficients);
  exclude(std::move(found.rows));
}

Estimate Fitter::run() {
  count_rows();
  if (options_.start == Start::given) {
    Vector initial(layout_.size() - length(options_.initial));  // absorbed cells start at 0
    initial.insert(initial.end(), options_.initial.begin(), options_.initial.end());
    // No step ever moves a column that is left out, so a value for one would act as an offset.
    for (Index k = layout_.cells; k < layout_.size(); ++k)
      if (!result_.estimated[k]) initial[k] = 0;
    warm_start_ = model_.centred_from_user(std::move(initial));
  }
  while (true) {
    if (!model_.penalty().keeps_cells_finite())
      while (auto rows = pure_cells(layout_, remaining_)) exclude(std::move(*rows));
    if (remaining_.rows == 0) {
      separate_everything();
      break;
    }
    if (!model_.penalty().is_smooth()) {
      Outcome outcome = newton_with_lasso(model_, penalised_start());
      result_.iterations = outcome.iterations;
      complete(result_, model_, std::move(outcome));
      break;
    }
    if (fit_without_matrix()) break;
    std::optional<Outcome> outcome = fit_remaining_rows();
    if (!outcome) break;
    result_.iterations = std::max(result_.iterations, outcome->iterations);
    if (!outcome->separation) {
      if (options_.bias_correction && outcome->status == Status::converged)
        outcome = correct_bias(model_, std::move(*outcome));
      complete(result_, model_, std::move(*outcome));
      break;
    }
    set_aside(std::move(*outcome->separation));
  }
  return std::move(result_);
}

}  // namespace

Fitted fit_keeping_model(Source& source, const Options& options) {
  check_options(source.layout, options);
  Fitter fitter(source, options);
  return {fitter.run(), fitter.model()};
}

Estimate fit(Source& source, const Options& options) {
  check_options(source.layout, options);
  Estimate estimate;
  if (const std::optional<Compaction> compaction = source.compacted()) {
    std::vector<const Block*> blocks;
    for (const OwnedBlock& each : compaction->blocks) blocks.push_back(&each.block);
    MemorySource sparse(blocks[0]->layout(), blocks, source.threads);
    estimate = Fitter(sparse, reordered(options, compaction->places)).run();
    restore_order(estimate, source.layout, compaction->places);
  } else if (SmallSource::suits(source)) {
    SmallSource loaded(source);
    estimate = Fitter(loaded, options).run();
  } else {
    estimate = Fitter(source, options).run();
  }
  choose_nuisance(source.layout, options).report(estimate, source.layout);
  return estimate;
}

}  // namespace fastlogit
