#include "fit/starts/restarts.hpp"

#include "fit/starts/start.hpp"

namespace fastlogit {
namespace {

// Whether the start is to blame. A fit that was stopped before a sound start would have converged shows
// nothing of the kind, and nor does one whose tests are both off.
bool has_failed(const Model& model, const Outcome& outcome) {
  constexpr int kEnoughFromSoundStart = 10;
  const bool tests_are_on = model.options.coefficient_tolerance > 0 || model.options.deviance_tolerance > 0;
  const bool ran_out = outcome.status == Status::iteration_limit &&
                       outcome.iterations >= kEnoughFromSoundStart && tests_are_on;
  return !outcome.separation && (ran_out || outcome.status == Status::stalled);
}

Outcome restart(Model& model, Outcome failed, Start kind, const Totals& totals, const Goal& goal) {
  const Vector reached = model.centred(failed.point.coefficients);
  const passes::Design request = design_request(model, totals, kind);
  const auto reset_basis = [&](Vector& coefficients) {
    model.forget_derived();
    return reveal_rank(model, request, 0, coefficients, 0).sums;
  };
  Vector nothing;
  const Derivatives design = reset_basis(nothing);
  Outcome second = newton(model, model.likelihood().start(model, request, design), goal);
  if (second.status == Status::converged || second.separation ||
      second.point.sums.deviance <= failed.point.sums.deviance)
    return second;
  Vector first = reached;
  reset_basis(first);
  failed.point = model.evaluate(std::move(first), true);
  return failed;
}

Outcome highest_mode(Model& model, const Vector& start, const Goal& goal) {
  std::vector<Vector> starts = model.penalty().alternative_starts(model, start);
  if (starts.size() > 1) {  // each is fitted in a copy, since a fit may change the basis
    Vector heights;
    for (const Vector& each : starts) {
      Model copy(model, model.source, 1);
      heights.push_back(-newton(copy, copy.evaluate(each, true), goal).point.sums.deviance);
    }
    std::swap(starts[0], starts[std::max_element(heights.begin(), heights.end()) - heights.begin()]);
  }
  return newton(model, model.evaluate(std::move(starts[0]), true), goal);
}

}  // namespace

Outcome newton_with_restarts(Model& model, Point start, Start fallback, const Totals& totals) {
  constexpr int kMostResumptions = 6;
  const Goal goal = final_goal(model);
  Outcome outcome = model.penalty().is_convex() ? newton(model, std::move(start), goal)
                                                : highest_mode(model, start.coefficients, goal);
  if (has_failed(model, outcome)) outcome = restart(model, std::move(outcome), fallback, totals, goal);
  // Extreme weights can leave both starts short of an optimum that they are still nearing. The better of the
  // two is then itself a start.
  double before = kInfinity;
  for (int k = 0; k < kMostResumptions && has_failed(model, outcome) && outcome.point.sums.deviance < before;
       ++k) {
    before = outcome.point.sums.deviance;
    outcome = newton(model, std::move(outcome.point), goal);
  }
  return outcome;
}

}  // namespace fastlogit
