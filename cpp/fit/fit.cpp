#include "fit/fit.hpp"

#include "fit/descent.hpp"
#include "fit/start.hpp"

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
  require(!seen[0] || (!layout.cells && options.columns[0] == 0),
          "an intercept comes first, and never with a cube");
  require(options.start != Start::given || length(options.initial) == layout.size(),
          "the initial values' length is wrong");
}

class Fitter {
 public:
  Fitter(Source& source, const Options& options)
      : options_(options),
        layout_(source.layout),
        // Centring changes the model unless something can absorb the shift.
        model_(source, options,
               options.has_intercept() || layout_.cells ? source.centres() : Vector(layout_.numeric)) {}

  Estimate run();

 private:
  void count_rows();
  void exclude(HalfSpace rows);
  std::optional<Outcome> fit_remaining_rows();
  bool decide_rank(const Request& request, Sums& design);
  void explain(const Sums& design, const Dependence& dependence);
  Point choose_start(const Request& request, const Sums& design);
  Outcome highest_peak(Vector start, const Goal& goal);
  bool has_failed(const Outcome& outcome) const;
  Outcome restart(Outcome failed, Start kind, const Goal& goal);
  void report(Outcome outcome);
  double null_deviance();

  const Options& options_;
  const Layout& layout_;
  Model model_;
  Estimate result_;
  Sums remaining_;  // the totals of the rows that are not separated
  Vector carried_;  // a start handed on, by the user or by the fit that found separation
  bool found_separation_ = false, used_given_ = false;
};

void Fitter::count_rows() {
  remaining_ = model_.run(Request(Want::totals, {}));
  const Totals& totals = result_.totals = remaining_.totals;
  if (totals.invalid != 0 || !std::isfinite(totals.weight()) || !(totals.events > 0 && totals.non_events > 0))
    throw BadValues("the response or the weights are not valid");
  if (options_.sampling_weights && std::abs(std::log10(totals.weight() / totals.trials)) > 140)
    throw BadValues("the weights cannot be squared");
  if (options_.sampling_weights) model_.firth_gain = totals.weight() / totals.trials;
  result_.estimated.resize(layout_.size());
  result_.separated.resize(layout_.size());
  for (Index c = 0; c < layout_.cells; ++c) {
    result_.cell_weights.push_back(remaining_.cell_outcomes(c, 0) + remaining_.cell_outcomes(c, 1));
    result_.estimated[c] = result_.cell_weights[c] > 0;
  }
  for (Index j : options_.columns) result_.estimated[layout_.cells + j] = true;
}

void Fitter::exclude(HalfSpace rows) {
  model_.pass.excluded.push_back(std::move(rows));
  remaining_ = model_.run(Request(Want::totals, {}));
  for (Index c = 0; c < layout_.cells; ++c)
    if (remaining_.cell_outcomes(c, 0) + remaining_.cell_outcomes(c, 1) == 0) result_.separated[c] = true;
}

// Returns whether to go on. A column that is dependent only once separated rows are gone is not aliased: it
// is one more that has no finite estimate.
bool Fitter::decide_rank(const Request& request, Sums& design) {
  Rank rank = reveal_rank(model_, request, found_separation_ ? kTieTolerance : kAliasTolerance, carried_,
                          found_separation_ ? kAllNullVectors : kMostExplained);
  for (const Dependence& dependence : rank.dependences) {
    if (found_separation_) {
      mark_unidentified(model_, rank.sums, dependence, result_.separated);
    } else {
      result_.estimated[layout_.cells + dependence.column] = false;
      if (!dependence.null_vector.empty()) explain(rank.sums, dependence);
    }
  }
  design = std::move(rank.sums);
  if (!found_separation_ && options_.stop_if_singular && !rank.dependences.empty())
    result_.status = Status::singular;
  return result_.status != Status::singular && !options_.rank_only;
}

// Of a cube's cells, only the first is listed.
void Fitter::explain(const Sums& design, const Dependence& dependence) {
  const Index own = layout_.cells + dependence.column;
  std::vector<bool> involved(layout_.size());
  mark_unidentified(model_, design, dependence, involved, 10 * kAliasTolerance);
  Indices others;
  for (Index k = 0; k < layout_.size(); ++k)
    if (involved[k] && k != own && (k >= layout_.cells || others.empty())) others.push_back(k);
  result_.dependences.emplace_back(own, std::move(others));
}

Point Fitter::choose_start(const Request& request, const Sums& design) {
  if (!carried_.empty()) {
    // From far out in the tails the weights underflow and Newton's method is blind, so a start that fits
    // much worse than a coin toss is not used. A descent has no such trouble.
    Point given = model_.evaluate(std::move(carried_), true);
    carried_.clear();
    used_given_ = given.sums.deviance <= 4 * remaining_.totals.weight() || options_.step_size > 0;
    if (used_given_) return given;
  }
  return regression_start(model_, request, design);
}

Outcome Fitter::restart(Outcome failed, Start kind, const Goal& goal) {
  const Vector reached = model_.centred(failed.point.coefficients);
  const Request request = design_request(model_, remaining_, kind);
  const auto reset_basis = [&](Vector& carried) {
    model_.forget_derived();
    return reveal_rank(model_, request, 0, carried, 0).sums;
  };
  Vector nothing;
  const Sums design = reset_basis(nothing);
  Outcome second = irls(model_, regression_start(model_, request, design), goal);
  if (second.status == Status::converged || second.separation ||
      second.point.sums.deviance <= failed.point.sums.deviance)
    return second;
  Vector first = reached;
  reset_basis(first);
  failed.point = model_.evaluate(std::move(first), true);
  return failed;
}

Outcome Fitter::highest_peak(Vector start, const Goal& goal) {
  std::vector<Vector> starts = firth_starts(model_, std::move(start));
  if (starts.size() > 1) {  // each is climbed in a copy, since climbing may change the basis
    Vector heights;
    for (const Vector& each : starts) {
      Model copy(model_, model_.source, 1);
      copy.firth_gain = model_.firth_gain;
      heights.push_back(-irls(copy, copy.evaluate(each, true), goal).point.sums.deviance);
    }
    std::swap(starts[0], starts[std::max_element(heights.begin(), heights.end()) - heights.begin()]);
  }
  return irls(model_, model_.evaluate(std::move(starts[0]), true), goal);
}

std::optional<Outcome> Fitter::fit_remaining_rows() {
  const Goal goal = final_goal(options_);
  const Start kind = options_.start == Start::glm ? Start::glm : Start::regression;
  const bool may_sample = options_.use_sample && options_.start == Start::regression && !layout_.cells &&
                          !options_.firth && !options_.gradient_descent && !options_.rank_only &&
                          !found_separation_ && options_.max_iterations >= 5;
  // A sample of full rank shows that the data have it, which saves the design pass.
  std::optional<Point> start;
  if (may_sample) start = start_from_sample(model_, remaining_.totals);
  if (!start) {
    const Request request = design_request(model_, remaining_, kind);
    const Indices before = model_.columns;
    Sums design;
    if (!decide_rank(request, design)) return std::nullopt;
    if (may_sample && model_.columns != before) start = start_from_sample(model_, remaining_.totals);
    model_.measure_scales(design);
    if (!start) start = choose_start(request, design);
    if (options_.gradient_descent)
      return gradient_descent(model_, std::move(start->coefficients), design, goal);
  }
  Outcome outcome = options_.firth ? highest_peak(std::move(start->coefficients), goal)
                                   : irls(model_, std::move(*start), goal);
  if (has_failed(outcome))
    outcome =
        restart(std::move(outcome), kind == Start::glm || used_given_ ? Start::regression : Start::glm, goal);
  // Extreme weights can leave both starts short of an optimum that they are still nearing. The better of the
  // two is then itself a start.
  for (double before = kInfinity, tries = 0;
       tries < 6 && has_failed(outcome) && outcome.point.sums.deviance < before; ++tries) {
    before = outcome.point.sums.deviance;
    outcome = irls(model_, std::move(outcome.point), goal);
  }
  return outcome;
}

// A user who allows few iterations, or turns both tests off, expects to be stopped by the limit.
bool Fitter::has_failed(const Outcome& outcome) const {
  const bool tests_are_on = options_.coefficient_tolerance > 0 || options_.deviance_tolerance > 0;
  const bool ran_out =
      outcome.status == Status::iteration_limit && options_.max_iterations >= 25 && tests_are_on;
  return !outcome.separation && (ran_out || outcome.status == Status::stalled);
}

// As in R: the deviance of the intercept alone if the model has one (or a cube), with any offset kept.
double Fitter::null_deviance() {
  const Totals& totals = result_.totals;
  const bool has_constant = options_.has_intercept() || layout_.cells;
  if (!layout_.has_offset && !has_constant) return 2 * totals.weight() * std::log(2.0);
  if (!layout_.has_offset)
    return 2 * (totals.events * std::log1p(totals.non_events / totals.events) +
                totals.non_events * std::log1p(totals.events / totals.non_events));
  Model all(model_.source, options_, model_.pass.basis.centre);
  // One unknown, whose score falls steadily: Newton's steps, kept inside a bracket that only narrows.
  double intercept = 0, low = -kInfinity, high = kInfinity, reach = 4;
  for (int pass = 0;; ++pass) {
    Vector b(layout_.size());
    b[layout_.cells] = intercept;
    std::vector<Request> requests{Request(Want::gradient, b), Request(Want::mean, b)};
    const std::vector<Sums> sums = all.run(std::move(requests));
    const double score = sums[0].gradient[layout_.cells], step = score / sums[1].gradient[layout_.cells];
    if (!has_constant || score == 0 || pass == 200) return sums[0].deviance;
    if (std::abs(step) < 1e-4) return sums[0].deviance - score * step;
    (score > 0 ? low : high) = intercept;
    intercept += std::clamp(step, -reach, reach);
    reach *= 2;
    if (!(intercept > low && intercept < high)) intercept = (low + high) / 2;
  }
}

void Fitter::report(Outcome outcome) {
  Vector& b = outcome.point.coefficients;
  Sums& sums = outcome.point.sums;
  result_.status = outcome.status;
  if (outcome.status == Status::converged) {
    sums.deviance -= dot(sums.gradient, outcome.last_step);
    add_scaled(b, 1, outcome.last_step);
  }
  if (options_.firth) {
    sums = model_.run(Request(Want::information, b));
    model_.add_ridge(b, sums);
  }
  result_.deviance = std::max(sums.deviance - model_.ridge(b), 0.0);
  result_.null_deviance = null_deviance();
  const Totals& totals = result_.totals;
  result_.inference = infer(model_, b, sums, options_.sampling_weights ? totals.trials : totals.weight());
  sums = {};
  covariance_in_users_units(model_, result_.inference.covariance, result_.covariance, result_.variances);
  for (Index j = 0; j < layout_.columns(); ++j) result_.variances.push_back(result_.covariance(j, j));
  for (Index j : model_.columns)  // no information at all is left about it
    if (result_.inference.covariance.columns(j, j) == 0 && std::isinf(result_.inference.condition_number))
      result_.variances[layout_.cells + model_.origin(j)] = kInfinity;

  const Vector finite = model_.uncentred(model_.centred(b));
  if (!model_.pass.excluded.empty()) {
    result_.push = push_to_limit(model_, b);
    result_.push.resize(b.size());
    add_scaled(b, 1, result_.push);
  }
  result_.coefficients = model_.uncentred(model_.centred(b));
  for (Index k = 0; k < layout_.size(); ++k) {
    result_.separated[k] = result_.separated[k] && result_.estimated[k];
    if (!result_.separated[k]) result_.coefficients[k] = result_.estimated[k] ? finite[k] : 0;
    double& variance = result_.variances[k];
    variance = result_.estimated[k] && !result_.separated[k] ? std::abs(variance) : kNaN;
  }
  result_.separated_rows = totals.rows - remaining_.totals.rows;
  result_.basis = std::move(model_.pass.basis);
  result_.working = std::move(b);
}

Estimate Fitter::run() {
  count_rows();
  if (options_.start == Start::given) carried_ = model_.centred_from_user(options_.initial);
  while (true) {
    if (!options_.firth)
      if (auto rows = pure_cells(layout_, remaining_)) exclude(std::move(*rows));
    if (remaining_.totals.rows == 0) {
      // Complete separation: no row is left to pin anything down.
      if (!found_separation_) {  // the cells did it alone, so the rank has not been looked at yet
        Model all(model_, model_.source, 1);
        all.pass.excluded.clear();
        Vector nothing;
        for (const Dependence& d :
             reveal_rank(all, Request(Want::support, {}), kAliasTolerance, nothing, 0).dependences)
          result_.estimated[layout_.cells + d.column] = false;
      }
      result_.separated.assign(layout_.size(), true);
      model_.columns.clear();
      if (!options_.rank_only)
        report(
            {Status::converged, 0, model_.evaluate(Vector(model_.size()), true), Vector(model_.size()), {}});
      break;
    }
    std::optional<Outcome> outcome = fit_remaining_rows();
    if (!outcome) break;
    result_.iterations = std::max(result_.iterations, outcome->iterations);
    if (!outcome->separation) {
      report(std::move(*outcome));
      break;
    }
    // The other rows decide the limit of whatever stays finite, so the fit goes on with them alone.
    Separation& found = *outcome->separation;
    found_separation_ = true;
    for (Index k = 0; k < layout_.size(); ++k)
      if (found.unidentified[k]) result_.separated[k] = true;
    model_.forget_derived();
    model_.columns = std::move(found.columns);
    carried_ = std::move(found.coefficients);
    exclude(std::move(found.rows));
  }
  return std::move(result_);
}

}  // namespace

Estimate fit(Source& source, const Options& options) {
  check_options(source.layout, options);
  return Fitter(source, options).run();
}

}  // namespace fastlogit
