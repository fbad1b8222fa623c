#include "fit/model.hpp"

#include "pass/kinds/likelihood.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {

Model::Model(Source& rows, const Options& settings, Vector centre)
    : source(rows),
      options(settings),
      layout(rows.layout),
      indicators(layout.indicators()),
      columns(options.columns),
      likelihood_(choose_likelihood(layout)),
      penalty_(choose_penalty(options)),
      nuisance_(choose_nuisance(layout, options)) {
  pass.basis.centre = std::move(centre);
}

Model::Model(Source& rows, const Options& settings) : Model(rows, settings, {}) {
  // Centring changes the model unless an intercept can take up the shift.
  pass.basis.centre = has_constant() ? source.centres() : Vector(layout.numeric);
}

Model::Model(const Model& model, Source& rows, double row_weight) : Model(rows, model.options, {}) {
  pass = model.pass;
  columns = model.columns;
  scales = model.scales;
  mean_weight = model.mean_weight;
  shared_ = model.shared_;
  origins_ = model.origins_;
  row_weight_ = row_weight;
}

Answers Model::run_pass() {
  poll_interrupt();  // a short pass does not poll for itself
  Answers answers = source.run(pass);
  pass.requests.clear();
  if (options.combinations && !shared_) {
    shared_ = std::make_shared<Shared>();
    shared_->absorption.emplace(options.combinations, source.threads);
  }
  for (const auto& answer : answers) {
    auto* box = dynamic_cast<BoxedSums<Derivatives>*>(answer.get());
    if (!box) continue;
    if (row_weight_ != 1) box->content.multiply(row_weight_);
    box->content.threads = source.threads;
    if (shared_) {
      box->content.absorption = &*shared_->absorption;
      box->content.pass = ++shared_->passes;
    }
  }
  return answers;
}

std::vector<Derivatives> Model::likelihoods(const std::vector<Vector>& points, bool with_information) {
  for (const Vector& at : points) pass.ask(passes::Likelihood{at, with_information});
  return run_derivatives();
}

std::vector<Derivatives> Model::run_derivatives() {
  std::vector<Derivatives> sums;
  for (const auto& answer : run_pass()) sums.push_back(std::move(unbox<Derivatives>(*answer)));
  return sums;
}

Point Model::evaluate(Vector coefficients, bool with_information) {
  Point point = penalty().evaluate(*this, std::move(coefficients), with_information);
  if (with_information && settled_diagonal) point.sums.take_diagonal(*settled_diagonal);
  return point;
}

Vector Model::pivot_floors(const Derivatives& sums, const Indices& chosen, double tolerance) const {
  // A factor's levels get a lower floor, because a rare reference level is common and their sums carry less
  // rounding.
  constexpr double kNumeric = 1e-5, kLevel = 1e-7;
  Vector floors(chosen.size());
  for (Index k = 0; k < length(chosen); ++k) {
    const Index j = chosen[k];
    const bool is_level = j >= layout.first_level() && j < layout.columns();
    floors[k] = tolerance * (is_level ? kLevel : kNumeric) * sums.information(j, j);
  }
  return floors;
}

void Model::residualise(const NormalEquations& equations, Vector& coefficients,
                        const std::vector<bool>& except) {
  // A regression uses only kept columns, so the replacements do not disturb each other.
  const Index cells = layout.cells, first_derived = layout.columns();
  auto& derived = pass.basis.derived;
  for (Index k = 0; k < length(columns); ++k) {
    if (equations.kept(k) || (!except.empty() && except[k])) continue;
    Vector residual = equations.regression(k);
    const Index j = columns[k];
    const double share = coefficients.empty() ? 0 : coefficients[cells + j];
    if (!coefficients.empty()) add_scaled(coefficients, share, residual);
    scale(residual, -1);
    residual[cells + j] = 1;
    if (j >= first_derived) {
      derived[j - first_derived] = centred(residual);
      continue;
    }
    columns[k] = first_derived + length(derived);
    derived.push_back(centred(residual));
    origins_.push_back(j);
    if (coefficients.empty()) continue;
    coefficients[cells + j] = 0;
    coefficients.push_back(share);
  }
}

Vector Model::centred(const Vector& working) const {
  Vector result(working.begin(), working.begin() + layout.size());
  for (Index k = layout.size(); k < length(working); ++k)
    if (working[k] != 0) add_scaled(result, working[k], pass.basis.derived[k - layout.size()]);
  return result;
}

namespace {

void shift_intercepts(const Layout& layout, const Vector& centre, double sign, Vector& b) {
  const double shift = sign * dot(centre.data(), b.data() + layout.cells + 1, layout.numeric);
  for (Index c = 0; c < layout.intercepts(); ++c) b[c] += shift;
}

}  // namespace

Vector Model::uncentred(Vector b) const {
  shift_intercepts(layout, pass.basis.centre, -1, b);
  return b;
}

Vector Model::centred_from_user(Vector b) const {
  shift_intercepts(layout, pass.basis.centre, +1, b);
  return b;
}

Vector Model::functional(Index k) const {
  Vector result(size());
  result[k] = 1;
  if (k < layout.intercepts())
    add_scaled(result.data() + layout.cells + 1, -1, pass.basis.centre.data(), layout.numeric);
  for (Index d = 0; d < length(pass.basis.derived); ++d)
    result[layout.size() + d] = dot(result.data(), pass.basis.derived[d].data(), layout.size());
  return result;
}

void Model::forget_derived() {
  for (Index& column : columns) column = origin(column);
  pass.basis.derived.clear();
  origins_.clear();
}

void Model::report(int iteration, const Point& point, double step_size, double decrement) const {
  if (options.report)
    options.report(iteration, point.sums.deviance, step_size, decrement,
                   uncentred(centred(point.coefficients)));
}

void Model::measure_scales(const Derivatives& design) {
  scales.assign(layout.columns(), 1.0);
  const bool is_centred = has_constant();
  for (Index j = 1; j < layout.columns(); ++j) {
    if (indicators[j]) continue;
    const double squares = design.squares(j, layout.cells), total = design.total(j, layout.cells);
    scales[j] = std::sqrt(squares / design.total_weight());
    // A column that is nearly always 0 or 1, such as a rare dummy, acts through its other values.
    double centre = 0;
    if (j <= layout.numeric) centre = is_centred ? pass.basis.centre[j - 1] : kNaN;
    if ((centre == 0 || centre == 1) && total != 0)
      scales[j] = std::clamp(squares / std::abs(total), scales[j], 1e3 * scales[j]);
  }
}

double Model::step_size(const Vector& step, const Vector& coefficients, Index first) const {
  if (length(step) > layout.size() || length(coefficients) > layout.size())
    return step_size(centred(step), centred(coefficients), first);
  const auto largest_of = [&](Index from, Index to) {
    double largest = 0;
    for (Index k = first + from; k < first + to; ++k) {
      const double change = std::abs(step[k]) * unit(k);
      const double term = std::max(1.0, std::abs(coefficients[k]) * unit(k));
      if (!std::isfinite(change)) return kInfinity;
      if (change > largest * term) largest = change / term;
    }
    return largest;
  };
  return reduce_ranges(layout.size() - first, 6 * kFetch, source.threads, largest_of,
                       [](double& largest, double next) { largest = std::max(largest, next); });
}

double Model::largest_term(const Vector& coefficients) const {
  return step_size(coefficients, Vector(layout.size()));
}

}  // namespace fastlogit
