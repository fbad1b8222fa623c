#include "fit/many/active_set.hpp"

#include "algebra/lasso.hpp"

namespace fastlogit {
namespace {

constexpr double kSettledStep = 1e-7;  // in a term of the linear predictor

// The deviance of all the rows, whose residuals and weights it also writes.
double weigh_rows(const ColumnSource& source, const Vector& eta, const Vector& prior, Vector& residuals,
                  Vector& weights) {
  constexpr Index kAtOnce = 512;  // the kernel's product of likelihoods would overflow on many more
  Lookahead none;
  double loss = 0;
  for (Index i = 0; i < source.padded_rows; i += kAtOnce) {
    const Logistic rows{&eta[i],       &source.y[i], &prior[i], source.prior_is_binary,
                        &residuals[i], &weights[i],  nullptr,   nullptr};
    loss += kernels().logistic(rows, std::min(kAtOnce, source.padded_rows - i), none);
  }
  return 2 * loss;
}

}  // namespace

ActiveSet::ActiveSet(const ColumnSource& source, const Training& rows)
    : source_(&source),
      rows_(&rows),
      columns_(source),
      prior_(source.prior),
      residuals_(source.padded_rows),
      weights_(source.padded_rows),
      earlier_b_(source.layout.columns()),
      scores_(source.layout.columns()),
      change_(source.layout.columns()),
      is_active_(source.layout.columns()),
      is_dependent_(source.layout.columns()) {
  for (Index i = 0; i < length(source.folds); ++i)
    if (source.folds[i] == rows.fold) prior_[i] = 0;
}

void ActiveSet::weigh(const Vector& eta) {
  deviance_ = weigh_rows(*source_, eta, prior_, residuals_, weights_);
}

double ActiveSet::held_out_deviance() const {
  Vector eta = eta_, residuals(eta.size()), weights(eta.size());
  for (double& value : eta) value = std::clamp(value, -passes::kSurestHeldOut, passes::kSurestHeldOut);
  return weigh_rows(*source_, eta, plus_scaled(source_->prior, -1, prior_), residuals, weights);
}

double ActiveSet::violation(Index j) const { return kkt_residual(scores_[j] - l2(j) * b_[j], b_[j], l1(j)); }

// A violation below this may be rounding, on which the second of two equal columns must not enter.
double ActiveSet::rounding(Index j) const { return 1e-9 * l1(j) + 1e-12 * rows_->weight * unit(j); }

// The violation must be small beside the column's scale, and also beside its penalty, since under a tiny one
// the curvature may be tiny too.
bool ActiveSet::is_optimal(Index j) const {
  double allowed = 2e-9 * rows_->weight * unit(j);
  if (rows_->is_penalised(j)) allowed = std::min(allowed, 1e-5 * (l1(j) + l2(j) / unit(j)));
  return std::abs(violation(j)) <= allowed + rounding(j);
}

Vector ActiveSet::active_violations() const {
  Vector result(active_.size());
  for (Index k = 0; k < length(active_); ++k) result[k] = violation(active_[k]);
  return result;
}

void ActiveSet::return_to(const Vector& coefficients) {
  b_ = coefficients;
  penalty_ = earlier_penalty_ = 0;
  for (Index k = length(active_) - 1; k >= 0; --k) {
    const Index j = active_[k];
    if (b_[j] != 0 || !rows_->is_penalised(j)) continue;
    leave(k);
    columns_.deactivate(j);
  }
  eta_ = source_->offset;
  columns_.add_linear(HeldColumns::held, b_, eta_.data());
  weigh(eta_);
}

bool ActiveSet::fit_unpenalised(const Vector& start) {
  constexpr int kMostSteps = 30;
  constexpr double kFarthest = 15;  // rows that are separated move out until they have no weight
  Indices unpenalised;
  Vector b(start.size());
  for (Index j = 0; j < length(start); ++j)
    if (rows_->is_in_model(j) && !rows_->is_penalised(j)) {
      unpenalised.push_back(j);
      b[j] = start[j];
    }
  hold(unpenalised, 1);
  return_to(b);
  const Vector first_eta = eta_;
  for (int iteration = 0; iteration < kMostSteps; ++iteration) {
    columns_.score(HeldColumns::held, residuals_.data(), scores_);
    refactor();
    admit(false);
    const double size = step();
    for (Index i = 0; i < length(eta_); ++i)
      if (prior_[i] > 0 && !(std::abs(eta_[i] - first_eta[i]) < kFarthest)) return false;
    if (size <= kSettledStep) return true;
  }
  return false;
}

// Takes up a new penalty, and moves along the line through the last two points, against its logarithm.
void ActiveSet::extrapolate(double penalty) {
  const double reach =
      earlier_penalty_ > penalty_
          ? std::min(std::log(penalty_ / penalty) / std::log(earlier_penalty_ / penalty_), 2.0)
          : 0;
  earlier_penalty_ = std::exchange(penalty_, penalty);
  Vector direction;
  for (Index j : active_) {
    const double change = reach * (b_[j] - earlier_b_[j]);
    const bool changes_sign = l1(j) > 0 && (b_[j] + change) * b_[j] <= 0;
    direction.push_back(changes_sign ? -b_[j] : change);
  }
  for (Index j : held()) earlier_b_[j] = b_[j];
  move(Indices(active_), direction);
  last_.reset();
}

void ActiveSet::pass_by(double penalty) {
  if (length(active_) > kMostPathCoefficients) return;
  extrapolate(penalty);
  columns_.score(HeldColumns::held, residuals_.data(), scores_);
  admit(false);
  step();
}

ActiveSet::Verdict ActiveSet::solve(double penalty) {
  constexpr int kMostSteps = 1000;
  constexpr int kUsualSteps = 4;       // with a new factor
  constexpr double kLongStep = 1e-3;   // after a shorter one, few columns want to enter
  constexpr Index kColumnsAStep = 20;  // a new factor costs about one step for so many active columns
  extrapolate(penalty);

  double size = kInfinity;
  for (iterations_ = 1; iterations_ <= kMostSteps; ++iterations_) {
    poll_interrupt();
    const bool is_settled = size <= kSettledStep, looks_at_all = is_settled || size > kLongStep;
    columns_.score(looks_at_all ? HeldColumns::held : HeldColumns::active, residuals_.data(), scores_);
    const Indices& held = columns_.all();
    if (is_settled && std::all_of(held.begin(), held.end(), [&](Index j) { return is_optimal(j); }))
      return optimal;
    if (iterations_ > kUsualSteps) ++slow_steps_;
    if (slow_steps_ > 2 + length(active_) / kColumnsAStep && size > 10 * kSettledStep) refactor();
    if (looks_at_all) admit(is_settled);
    if (length(active_) > kMostPathCoefficients) return too_many_coefficients;
    size = step();
    if (std::isnan(size)) break;
  }
  return not_converged;
}

bool ActiveSet::is_tied() {
  constexpr double kNearly = 1 - 1e-4, kDependent = 1e-8;  // shares of the penalty, and of the diagonal
  for (Index j : held()) {
    if (is_active_[j] || l1(j) == 0 || l2(j) > 0 || std::abs(scores_[j]) < kNearly * l1(j)) continue;
    Indices all = active_;
    all.push_back(j);
    columns_.activate(j);
    Matrix products = columns_.products(all, {j}, factor_weights_.data());
    columns_.deactivate(j);
    const double diagonal = products(length(active_), 0);
    factor_.offer(std::move(products));
    if (!(factor_.pivot(0) > kDependent * diagonal)) return true;
  }
  return false;
}

// Brings in the columns that are unpenalised or not 0, and then those that most violate their conditions.
void ActiveSet::admit(bool retries_dependent) {
  constexpr Index kLeastRoom = 16;
  Indices entrants;
  std::vector<std::pair<double, Index>> violators;
  for (Index j : columns_.all()) {
    if (is_active_[j]) continue;
    if (is_dependent_[j] && (!retries_dependent || is_optimal(j))) continue;
    if (b_[j] != 0 || !rows_->is_penalised(j)) {
      entrants.push_back(j);
    } else if (std::abs(scores_[j]) > l1(j) + rounding(j)) {
      // In single precision, equal columns are tied whatever their rounding, and so the first one enters.
      violators.emplace_back(-static_cast<float>(std::abs(violation(j)) / (unit(j) * rows_->weight)), j);
    }
  }
  std::sort(violators.begin(), violators.end());
  // Under a lasso, most of a crowd of entrants would only leave again.
  const Index room = std::max(kLeastRoom, length(active_) / 2);
  for (Index k = 0; k < length(violators); ++k)
    if (const Index j = violators[k].second; k < room || l1(j) == 0) entrants.push_back(j);
  enter(entrants);
}

// A column that depends on the active ones enters only if trading it for them lowers the objective. It then
// gets a tiny pivot, so the next step runs along that dependence until some coefficient reaches 0.
void ActiveSet::enter(const Indices& entrants) {
  constexpr double kLeastPivot = 1e-10;  // as a share of the diagonal
  for (Index first = 0; first < length(entrants) && length(active_) <= kMostPathCoefficients;
       first += UpdatedCholesky::kAtOnce) {
    poll_interrupt();
    const Index count = std::min(UpdatedCholesky::kAtOnce, length(entrants) - first);
    const Indices offered(entrants.begin() + first, entrants.begin() + first + count);
    for (Index j : offered) columns_.activate(j);
    Indices all = active_;
    all.insert(all.end(), offered.begin(), offered.end());
    Matrix products = columns_.products(all, offered, factor_weights_.data());
    Vector floors(count);
    for (Index k = 0; k < count; ++k) {
      double& diagonal = products(length(active_) + k, k);
      diagonal += l2(offered[k]);
      floors[k] = kLeastPivot * diagonal;
    }
    ++effort_;
    factor_.offer(std::move(products));
    for (Index k = 0; k < count; ++k) {
      const Index j = offered[k];
      const double pivot = factor_.pivot(k);
      bool enters = pivot > floors[k];
      if (!enters && floors[k] > 0) {
        Vector others = active_violations();
        factor_.forward_substitute(others);
        const double left = violation(j) - dot(factor_.next_row(), others.data(), length(others));
        enters = (b_[j] == 0 && l1(j) > 0 ? sign(j) * left : std::abs(left)) > rounding(j);
      }
      is_dependent_[j] = !enters;
      if (!enters) {
        columns_.deactivate(j);
        continue;
      }
      factor_.accept(k, std::max(pivot, floors[k]));
      active_.push_back(j);
      is_active_[j] = true;
      last_.reset();
    }
  }
}

// The caller deactivates the column among those held, once it has stopped moving.
void ActiveSet::leave(Index place) {
  is_active_[active_[place]] = false;
  active_.erase(active_.begin() + place);
  factor_.remove(place);
  ++effort_;
  last_.reset();
}

void ActiveSet::refactor() {
  const Indices columns = std::exchange(active_, {});
  for (auto j = columns.rbegin(); j != columns.rend(); ++j) {
    is_active_[*j] = false;
    columns_.deactivate(*j);
  }
  factor_.clear();
  factor_weights_ = weights_;
  slow_steps_ = 0;
  last_.reset();
  enter(columns);
}

// Takes a step of Polak and Ribiere's conjugate gradients, and returns its size.
double ActiveSet::step() {
  ++effort_;
  const Indices moving = active_;
  const Vector violations = active_violations();
  Vector direction = violations;
  factor_.solve(direction);
  const double decrement = dot(direction, violations);
  if (last_) {
    const double share = (decrement - dot(direction, last_->violations)) / last_->decrement;
    if (share > 0 && decrement + share * dot(last_->direction, violations) > 0)
      add_scaled(direction, share, last_->direction);
  } else {
    direction = bent_at_zeros(violations, std::move(direction));
  }
  const double size = move(moving, direction);
  if (length(active_) == length(moving) && decrement > 0) last_ = {violations, direction, decrement};
  return size;
}

// Follows a Newton step to its end. A coefficient that reaches 0 on the way leaves the active set, and the
// rest of the step is solved again without it. The result has a place for each column that was active.
Vector ActiveSet::bent_at_zeros(Vector violations, Vector direction) {
  const Indices moving = active_;
  for (Index j : moving) change_[j] = 0;
  for (;;) {
    double distance = 1;
    Index blocking = -1;
    for (Index k = 0; k < length(active_); ++k) {
      const Index j = active_[k];
      if (l1(j) == 0 || sign(j) * direction[k] >= 0) continue;
      if (const double to_zero = -(b_[j] + change_[j]) / direction[k]; to_zero < distance) {
        distance = std::max(to_zero, 0.0);
        blocking = k;
      }
    }
    for (Index k = 0; k < length(active_); ++k) change_[active_[k]] += distance * direction[k];
    if (blocking < 0) break;
    poll_interrupt();
    change_[active_[blocking]] = -b_[active_[blocking]];
    leave(blocking);
    violations.erase(violations.begin() + blocking);
    scale(violations, 1 - distance);
    direction = violations;
    factor_.solve(direction);
  }
  Vector whole;
  for (Index j : moving) whole.push_back(change_[j]);
  return whole;
}

// Moves along a direction, but no further than the first change of sign. It returns the largest change in a
// term of the linear predictor, relative to that term if it is above 1.
double ActiveSet::move(const Indices& moving, const Vector& direction) {
  const auto distance_to_zero = [&](Index k) {
    const Index j = moving[k];
    return l1(j) > 0 && b_[j] * direction[k] < 0 ? -b_[j] / direction[k] : kInfinity;
  };
  double limit = kInfinity, size = 0;
  for (Index k = 0; k < length(moving); ++k) {
    const Index j = moving[k];
    change_[j] = direction[k];
    limit = std::min(limit, distance_to_zero(k));
    size = std::max(size, std::abs(direction[k]) / std::max(1 / unit(j), std::abs(b_[j])));
  }
  eta_change_.assign(eta_.size(), 0.0);
  columns_.add_linear(HeldColumns::active, change_, eta_change_.data());
  const double distance = search_line(moving, direction, limit);
  for (Index k = 0; k < length(moving); ++k) {
    double& b = b_[moving[k]];
    b = distance_to_zero(k) <= distance ? 0 : b + distance * direction[k];
  }
  for (Index k = length(active_) - 1; k >= 0; --k)
    if (l1(active_[k]) > 0 && b_[active_[k]] == 0) leave(k);
  for (Index j : moving)
    if (!is_active_[j]) columns_.deactivate(j);
  return std::isfinite(deviance_) ? size * std::max(distance, 1.0) : kNaN;
}

// Finds nearly the best distance up to `limit` by Newton's method, kept within a bracket, and moves the rows
// there. The limit is taken if it gains anything, since a column leaves only there.
double ActiveSet::search_line(const Indices& moving, const Vector& direction, double limit) {
  constexpr int kMostTrials = 40;
  double penalty_slope = 0, penalty_curvature = 0;
  for (Index k = 0; k < length(moving); ++k) {
    const Index j = moving[k];
    penalty_slope += direction[k] * (std::copysign(l1(j), b_[j] != 0 ? b_[j] : direction[k]) + l2(j) * b_[j]);
    penalty_curvature += direction[k] * direction[k] * l2(j);
  }
  const double first_slope = penalty_slope - dot(residuals_, eta_change_), first_deviance = deviance_;
  if (!(first_slope < 0)) return 0;
  double low = 0, high = kInfinity, distance = std::min(1.0, limit);
  for (int trial = 0; trial < kMostTrials; ++trial) {
    trial_eta_ = eta_;
    add_scaled(trial_eta_, distance, eta_change_);
    weigh(trial_eta_);
    const double rise =
        deviance_ - first_deviance + distance * (2 * penalty_slope + distance * penalty_curvature);
    const double slope = penalty_slope + distance * penalty_curvature - dot(residuals_, eta_change_);
    const bool is_near = std::abs(slope) <= -0.02 * first_slope;
    const bool is_blocked = distance == limit && slope < -first_slope;
    if (rise <= 1e-13 * first_deviance && (is_near || is_blocked)) {
      eta_.swap(trial_eta_);
      return distance;
    }
    if (slope < 0) {
      low = distance;
    } else {
      high = distance;
    }
    double curvature = penalty_curvature;
    for (Index i = 0; i < length(eta_); ++i) curvature += weights_[i] * eta_change_[i] * eta_change_[i];
    double next = std::min(distance - slope / curvature, 4 * distance);
    if (!(next > low && next < high)) next = std::min((low + high) / 2, 4 * distance);
    distance = std::min(next, limit);
  }
  add_scaled(eta_, low, eta_change_);
  weigh(eta_);
  return low;
}

}  // namespace fastlogit
