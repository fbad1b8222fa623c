#include "random/laplace.hpp"

#include <numeric>

namespace fastlogit {

using passes::Laplace;

LaplaceApproximation::LaplaceApproximation(Model& model, Index nested, Indices crossed_levels)
    : model_(model), modes_(std::accumulate(crossed_levels.begin(), crossed_levels.end(), Index{0})) {
  request_.nested_sds.resize(nested);
  request_.crossed_levels = std::move(crossed_levels);
}

void LaplaceApproximation::move_to(const Vector& coefficients, const Vector& sds) {
  const Index nested = length(request_.nested_sds);
  require(length(sds) == nested + length(request_.crossed_levels), "each factor needs a standard deviation");
  request_.coefficients = coefficients;
  request_.nested_sds.assign(sds.begin(), sds.begin() + nested);
  sds_.clear();
  for (Index f = nested; f < length(sds); ++f)
    sds_.insert(sds_.end(), request_.crossed_levels[f - nested], sds[f]);
}

Laplace::Sums LaplaceApproximation::run(Laplace::Wanted wanted) {
  request_.wanted = wanted;
  request_.crossed_effects = modes_;
  for (Index j = 0; j < length(modes_); ++j) request_.crossed_effects[j] *= sds_[j];
  // The covariance is large, and serves only one pass, so the request hands it over.
  Matrix covariance = std::exchange(request_.crossed_covariance, {});
  Laplace request = request_;
  request.crossed_covariance = std::move(covariance);
  return model_.run(std::move(request));
}

// Of the crossed levels' block of H, with the nested levels eliminated.
void LaplaceApproximation::factorise(Matrix information) {
  for (Index i = 0; i < information.rows; ++i) {
    for (Index j = 0; j <= i; ++j) information(i, j) *= sds_[i] * sds_[j];
    information(i, i) += 1;
  }
  cholesky_ = Cholesky(std::move(information), Vector(modes_.size()), model_.source.threads);
}

// Newton's method on the crossed levels. Factorising costs far more than a pass, so the last factor serves
// for as long as the steps shrink quickly. It ends with the factor at the mode, and returns the approximate
// deviance.
double LaplaceApproximation::find_modes() {
  constexpr int kMostSteps = 500;
  constexpr double kNearlyThere = 1e-12,
                   kThere = 1e-11;  // the most that a step moves any effect, in log-odds
  constexpr double kQuickly = 0.2;
  bool wants_factor = cholesky_.size() != length(modes_) || modes_.empty();
  double last_change = kInfinity, last_objective = kInfinity;
  Vector step(modes_.size());
  for (int steps = 0; steps < kMostSteps; ++steps) {
    Sums sums = run(wants_factor ? Laplace::information : Laplace::scores);
    const double objective = sums.deviance + dot(modes_, modes_);
    if (!(objective <= last_objective * (1 + 1e-12))) {
      if (steps == 0) break;
      scale(step, 0.5);  // it overshot, so go half of the way back
      add_scaled(modes_, -1, step);
      wants_factor = true;
      continue;
    }
    if (wants_factor) factorise(std::move(sums.crossed_information));
    for (Index j = 0; j < length(step); ++j) step[j] = sds_[j] * sums.crossed_scores[j] - modes_[j];
    cholesky_.solve(step);
    double change = 0;
    for (Index j = 0; j < length(step); ++j) change = std::max(change, std::abs(sds_[j] * step[j]));
    add_scaled(modes_, 1, step);
    const bool is_rounding = change <= 1e-7 && change > last_change / 2;
    if (wants_factor && (change <= kThere || is_rounding)) {
      double log_determinant = sums.log_determinant;
      for (Index j = 0; j < cholesky_.size(); ++j) log_determinant += std::log(cholesky_.pivot(j));
      return objective + log_determinant;
    }
    const double next_change = std::isfinite(last_change) ? change * change / last_change : change;
    wants_factor = next_change <= kNearlyThere || change > kQuickly * last_change;
    last_change = change;
    last_objective = objective;
  }
  std::fill(modes_.begin(), modes_.end(), 0.0);  // so that this failure does not spoil the next point
  cholesky_ = {};
  return kNaN;
}

// Puts the crossed effects' posterior covariance in the request, and returns the variances of their u.
Vector LaplaceApproximation::find_covariance() {
  Matrix& covariance = request_.crossed_covariance;
  if (!modes_.empty()) covariance = cholesky_.inverse();
  Vector variances(modes_.size());
  for (Index i = 0; i < covariance.rows; ++i) {
    variances[i] = covariance(i, i);
    for (Index j = 0; j <= i; ++j) covariance(i, j) *= sds_[i] * sds_[j];
  }
  return variances;
}

Derivatives LaplaceApproximation::evaluate(const Vector& coefficients, const Vector& sds) {
  move_to(coefficients, sds);
  Derivatives result;
  result.gradient.resize(coefficients.size() + sds.size());
  if (!modes_.empty() && std::isnan(result.deviance = find_modes())) return result;
  const Vector variances = find_covariance();

  // With the crossed part of v at 0, a pass gives the right side of its equations. The gradient is linear in
  // v, so a second pass gives the rest.
  Vector v(modes_.size());
  Sums sums = run(Laplace::gradient);
  if (modes_.empty()) {
    result.deviance = sums.deviance + sums.log_determinant;
  } else {
    for (Index j = 0; j < length(v); ++j)
      v[j] = sds_[j] * (sums.crossed_scores[j] - sums.crossed_adjusted_scores[j]);
    cholesky_.solve(v);
    request_.crossed_correction = v;
    for (Index j = 0; j < length(v); ++j) request_.crossed_correction[j] *= sds_[j];
    const Sums rest = run(Laplace::correction);
    add_sums(sums.gradient, rest.gradient);
    add_sums(sums.sd_gradient, rest.sd_gradient);
    add_sums(sums.crossed_adjusted_scores, rest.crossed_adjusted_scores);
  }

  result.gradient = std::move(sums.gradient);
  result.gradient.insert(result.gradient.end(), sums.sd_gradient.begin(), sums.sd_gradient.end());
  Index j = 0;
  for (Index levels : request_.crossed_levels) {
    double score = 0;
    for (const Index end = j + levels; j < end; ++j)
      if (sds_[j] > 0)
        score += modes_[j] * sums.crossed_adjusted_scores[j] - v[j] * sums.crossed_scores[j] -
                 (1 - variances[j]) / sds_[j];
    result.gradient.push_back(score);
  }
  return result;
}

Matrix LaplaceApproximation::effects(const Vector& coefficients, const Vector& sds) {
  move_to(coefficients, sds);
  require(modes_.empty() || !std::isnan(find_modes()), "the random effects' modes could not be found");
  const Vector variances = find_covariance();
  Sums sums = run(Laplace::effects);
  Vector& values = sums.effects;
  double factor = static_cast<double>(request_.nested_sds.size());
  Index j = 0;
  for (Index levels : request_.crossed_levels) {
    for (Index code = 0; code < levels; ++code, ++j)
      values.insert(values.end(), {factor, static_cast<double>(code), sds_[j] * modes_[j],
                                   sds_[j] * std::sqrt(variances[j]), sums.crossed_weights[j]});
    ++factor;
  }
  Matrix table;
  table.cols = Laplace::kNumbersPerEffect;
  table.rows = length(values) / table.cols;
  table.values = std::move(values);
  return table;
}

}  // namespace fastlogit
