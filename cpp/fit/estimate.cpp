#include "fit/estimate.hpp"

#include "fit/null_model.hpp"
#include "pass/kinds/likelihood.hpp"

namespace fastlogit {

void complete(Estimate& estimate, Model& model, Outcome outcome) {
  const Options& options = model.options;
  const Layout& layout = model.layout;
  Vector& b = outcome.point.coefficients;
  Derivatives& sums = outcome.point.sums;
  estimate.status = outcome.status;
  if (outcome.status == Status::converged) {
    sums.deviance -= dot(sums.gradient, outcome.last_step);
    add_scaled(b, 1, outcome.last_step);
  }
  if (options.firth) {
    sums = model.run(passes::Likelihood{b});
    model.add_ridge(b, sums);
  }
  estimate.deviance = std::max(sums.deviance - model.ridge(b), 0.0);
  estimate.null_deviance = null_deviance(model, estimate.totals);
  const Totals& totals = estimate.totals;
  estimate.inference = infer(model, b, sums, options.sampling_weights ? totals.trials : totals.weight());
  sums = {};
  covariance_in_users_units(model, estimate.inference.covariance, estimate.covariance, estimate.variances);
  for (Index j = 0; j < layout.columns(); ++j) estimate.variances.push_back(estimate.covariance(j, j));
  for (Index j : model.columns)  // no information at all is left about it
    if (estimate.inference.covariance.columns(j, j) == 0 && std::isinf(estimate.inference.condition_number))
      estimate.variances[layout.cells + model.origin(j)] = kInfinity;

  const Vector finite = model.uncentred(model.centred(b));
  if (!model.pass.excluded.empty()) {
    estimate.push = push_to_limit(model, b);
    estimate.push.resize(b.size());
    add_scaled(b, 1, estimate.push);
  }
  estimate.coefficients = model.uncentred(model.centred(b));
  for (Index k = 0; k < layout.size(); ++k) {
    estimate.separated[k] = estimate.separated[k] && estimate.estimated[k];
    if (!estimate.separated[k]) estimate.coefficients[k] = estimate.estimated[k] ? finite[k] : 0;
    double& variance = estimate.variances[k];
    variance = estimate.estimated[k] && !estimate.separated[k] ? std::abs(variance) : kNaN;
  }
  estimate.basis = std::move(model.pass.basis);
  estimate.working = std::move(b);
}

}  // namespace fastlogit
