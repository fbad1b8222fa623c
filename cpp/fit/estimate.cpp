#include "fit/estimate.hpp"

#include "fit/inference/sandwich.hpp"
#include "pass/kinds/repeats.hpp"

namespace fastlogit {
namespace {

// The small-sample factor of a robust sandwich: n / (n - 1) by default, n / (n - rank) for HC1, and
// otherwise 1.
double robust_factor(const Model& model, const Estimate& estimate) {
  const Options& options = model.options;
  const Totals& totals = estimate.totals;
  if (!options.hc)
    return small_sample_factor(model.likelihood().independent_units(totals, options.sampling_weights));
  if (*options.hc != 1) return 1;
  const double rows = options.sampling_weights
                          ? totals.rows
                          : model.source.answer({model.pass.basis.centre, {}}, passes::Repeats{}).total;
  const auto first = estimate.estimated.begin() + model.nuisance().hidden_cells(model.layout);
  const double rank = std::count(first, estimate.estimated.end(), true) + options.absorbed_rank;
  return rows > rank ? rows / (rows - rank) : kNaN;
}

void add_errors(Estimate& estimate, Model& model, const Vector& coefficients, Derivatives sums) {
  const Layout& layout = model.layout;
  estimate.inference = infer(model, coefficients, sums, robust_factor(model, estimate));
  if (!estimate.inference.is_solved && estimate.status == Status::converged)
    estimate.status = Status::unsolved;
  sums = {};
  covariance_in_users_units(model, estimate.inference.covariance, estimate.covariance, estimate.variances);
  for (Index j = 0; j < layout.columns(); ++j) estimate.variances.push_back(estimate.covariance(j, j));
  const Vector& negligible = estimate.inference.negligible_variances;
  for (Index k = 0; k < length(negligible); ++k)
    if (std::abs(estimate.variances[k]) <= negligible[k]) estimate.variances[k] = kNaN;
  // A column about which there is no information at all has an infinite variance.
  for (Index j : model.columns)
    if (estimate.inference.covariance.columns(j, j) == 0 && std::isinf(estimate.inference.condition_number))
      estimate.variances[layout.cells + model.origin(j)] = kInfinity;
}

}  // namespace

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
  estimate.deviance = std::max(model.penalty().finish(model, b, sums), 0.0);
  estimate.zeros = model.penalty().count_zeros(model, b);
  if (options.wants_null_deviance)
    estimate.null_deviance = model.likelihood().null_deviance(model, estimate.totals);
  if (options.errors == Errors::none) {
    estimate.variances.assign(layout.size(), kNaN);
  } else {
    add_errors(estimate, model, b, std::move(sums));
  }

  const Vector finite = model.uncentred(model.centred(b));
  if (!model.pass.excluded.empty()) {
    estimate.limit_shift = shift_to_limit(model, b);
    estimate.limit_shift.resize(b.size());
    add_scaled(b, 1, estimate.limit_shift);
  }
  estimate.coefficients = model.uncentred(model.centred(b));
  for (Index k = 0; k < layout.size(); ++k) {
    estimate.separated[k] = estimate.separated[k] && estimate.estimated[k];
    if (!estimate.separated[k]) estimate.coefficients[k] = estimate.estimated[k] ? finite[k] : 0;
    double& variance = estimate.variances[k];
    // Rounding alone can make one negative, unless several ways of clustering did.
    if (options.clusterings.empty()) variance = std::abs(variance);
    if (!estimate.estimated[k] || estimate.separated[k]) variance = kNaN;
  }
  estimate.basis = model.pass.basis;
  estimate.working = std::move(b);
}

void set_cells_apart(Estimate& estimate, const Layout& layout) {
  const Index cells = layout.cells;
  if (!estimate.working.empty())
    estimate.effects.assign(estimate.working.begin(), estimate.working.begin() + cells);
  for (Index k = 0; k < length(estimate.basis.derived); ++k)
    add_scaled(estimate.effects.data(), estimate.working[layout.size() + k], estimate.basis.derived[k].data(),
               cells);
  const auto drop_cells = [&](auto& values) {
    if (!values.empty()) values = {values.begin() + cells, values.end()};
  };
  for (Vector* values :
       {&estimate.cell_weights, &estimate.coefficients, &estimate.variances, &estimate.working,
        &estimate.limit_shift, &estimate.aliased_direction, &estimate.unidentified_direction})
    drop_cells(*values);
  for (Vector& column : estimate.basis.derived) drop_cells(column);
  drop_cells(estimate.estimated);
  drop_cells(estimate.separated);
  for (auto& [own, others] : estimate.dependences) {
    own -= cells;
    for (Index& other : others) other = std::max(other - cells, Index{-1});
  }
}

}  // namespace fastlogit
