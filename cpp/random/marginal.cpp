#include "random/marginal.hpp"

namespace fastlogit {
namespace {

// The user's limits are for the search that follows, and so are the reports of progress.
Options for_plain_fit(Options options) {
  const Options defaults;
  options.max_iterations = 100;
  options.coefficient_tolerance = defaults.coefficient_tolerance;
  options.deviance_tolerance = defaults.deviance_tolerance;
  options.report = nullptr;
  return options;
}

}  // namespace

MarginalLikelihood::MarginalLikelihood(Source& source, const Options& options, Index nested,
                                       Indices crossed_levels)
    : options_(for_plain_fit(options)),
      fitted_(fit_keeping_model(source, options_)),
      laplace_(fitted_.model, nested, std::move(crossed_levels)) {}

Estimate MarginalLikelihood::finish(Vector coefficients, Matrix information, double deviance) {
  const Index size = model().size();
  require(length(coefficients) == size && information.rows == size && information.cols == size,
          "the shapes disagree");
  const Vector zeros(size);
  Point point{std::move(coefficients), {deviance, zeros, std::move(information), {}}};
  Estimate estimate = plain();
  complete(estimate, model(), {Status::converged, 0, std::move(point), zeros, {}});
  // The condition number describes the columns, whatever the effects beside them.
  estimate.inference.condition_number = plain().inference.condition_number;
  return estimate;
}

void average_probabilities(const double* log_odds, Index rows, Vector shifts, Vector weights, double* out) {
  require(shifts.size() == weights.size(), "each shift needs a weight");
  const Index nodes = round_up(length(shifts), kNodeStrip);
  shifts.resize(nodes);
  weights.resize(nodes);
  // The residual of a non-event is minus its probability.
  const Vector non_events(kNodeRows, 0.0), once(kNodeRows, 1.0);
  Vector by_node(kNodeRows * nodes), odds(kNodeRows), unused(kNodeRows);
  for (Index first = 0; first < rows; first += kNodeRows) {
    const Index count = std::min(kNodeRows, rows - first);
    for (Index i = 0; i < count; ++i) odds[i] = std::exp(log_odds[first + i]);
    kernels().node_residuals({log_odds + first, odds.data(), non_events.data(), once.data(), count},
                             {shifts.data(), shifts.data(), weights.data(), nodes},
                             {by_node.data(), out + first, unused.data(), unused.data()});
    for (Index i = first; i < first + count; ++i)
      out[i] = std::isnan(log_odds[i]) ? kNaN : std::min(-out[i], 1.0);
    poll_interrupt();
  }
}

}  // namespace fastlogit
