// Computes one stratum's conditional likelihood and its derivatives, by the two recursions that stratum.hpp
// describes. The "count" is the number of events among the trials so far. Only the counts that have a chance
// worth keeping are followed, and their range before each trial is its "window".
#include "pass/likelihoods/stratum.hpp"

#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// While trials * (range of eta + log(trials)) is at most this, centring eta keeps the chance of the observed
// count far from underflow. A stratum with at most this many trials also keeps every possible count.
constexpr double kModest = 200;
// A count beyond this many standard deviations, and kWindowSlack more, has a chance below 1e-19.
constexpr double kWindowDeviations = 9, kWindowSlack = 14;
// To bound memory, the backward recursion is stored for this many trials at a time. Each such segment is
// computed again, from a checkpoint at its end, when the forward recursion reaches it.
constexpr Index kSegment = 2048;
// In a stratum with more trials than this, a row's events and its non-events are one entry each, with a
// count. See stratum_of_counts.cpp.
constexpr double kMostListed = 10'000;

}  // namespace

Index Stratum::reach(double variance) {
  return static_cast<Index>(kWindowDeviations * std::sqrt(variance) + kWindowSlack);
}

bool Stratum::load(Index first, Index last, const double* y, const double* prior, const double* trials) {
  trials_.clear();
  size_ = events_ = 0;
  double all = 0;
  for (Index row = first; row < last && trials; ++row) all += prior[row] > 0 ? trials[row] : 0;
  for (Index row = first; row < last; ++row) {
    if (!(prior[row] > 0)) continue;
    const Index count = trials ? std::llround(trials[row]) : 1,
                events = trials ? std::llround(y[row] * count) : y[row] > 0;
    if (all > kMostListed) {
      if (events > 0) trials_.push_back({row, true, events});
      if (events < count) trials_.push_back({row, false, count - events});
    } else {
      for (Index k = 0; k < count; ++k) trials_.push_back({row, k < events});
    }
    size_ += count;
    events_ += events;
    weight_ = trials ? prior[row] / trials[row] : prior[row];
  }
  return events_ > 0 && events_ < size_;
}

double Stratum::intercept(const double* eta) const {
  constexpr int kMostSteps = 300;
  const auto n = static_cast<double>(size_);
  double least = kInfinity, most = -kInfinity;
  for (const Trial& trial : trials_) {
    least = std::min(least, eta[trial.row]);
    most = std::max(most, eta[trial.row]);
  }
  if (n * (most - least + std::log(n)) <= kModest) return -(least + most) / 2;
  // Solves sum(mu) = events, to within a quarter of an event. The root lies between the intercepts that give
  // the largest eta and the smallest eta the stratum's own log-odds.
  const double log_odds = std::log(events_ / (n - events_));
  double low = log_odds - most, high = log_odds - least, value = (low + high) / 2;
  for (int step = 0; step < kMostSteps; ++step) {  // Newton's steps, kept inside a bracket
    double excess = -static_cast<double>(events_), variance = 0;
    for (const Trial& trial : trials_) {
      const double mu = 1 / (1 + std::exp(-eta[trial.row] - value));
      excess += trial.count * mu;
      variance += trial.count * mu * (1 - mu);
    }
    if (!(std::abs(excess) > 0.25)) break;
    if (excess > 0) {
      high = value;
    } else {
      low = value;
    }
    value -= excess / variance;
    if (!(value > low && value < high)) value = (low + high) / 2;
  }
  return value;
}

// Each window is centred on the expected count, and leaves out the counts that cannot end at the total.
void Stratum::choose_windows(const double* mu, const double* one_minus_mu) {
  const Index n = length(trials_);
  double variance = 0, expected = 0;
  for (const Trial& trial : trials_) variance += mu[trial.row] * one_minus_mu[trial.row];
  const Index reach = n <= kModest ? n : Stratum::reach(variance);
  low_.resize(n + 1);
  high_.resize(n + 1);
  low_[0] = high_[0] = 0;
  for (Index i = 1; i <= n; ++i) {
    expected += mu[trials_[i - 1].row];
    const auto centre = static_cast<Index>(expected);
    // Each end moves up by 0 or 1, which the recursions rely on.
    low_[i] = std::min(std::max({low_[i - 1], events_ - (n - i), centre - reach}), low_[i - 1] + 1);
    high_[i] = std::max(std::min({high_[i - 1] + 1, events_, centre + reach}), low_[i]);
  }
  stride_ = std::min({events_, n - events_, 2 * reach}) + 4;
}

// One step of the backward recursion: before(j) = q after(j) + p after(j + 1), where before(j) is the chance
// that trials i onwards bring a count of j to the total. It is stored at 1 + j - low_[i], between two zeros.
void Stratum::step_back(Index i, const double* after, double* before, const double* mu,
                        const double* one_minus_mu) const {
  const double p = mu[trials_[i].row], q = one_minus_mu[trials_[i].row];
  const Index count = high_[i] - low_[i] + 1;
  const double* next = after + 1 - (low_[i + 1] - low_[i]);
  for (Index j = 0; j < count; ++j) before[1 + j] = q * next[j] + p * next[j + 1];
  before[0] = before[count + 1] = 0;
}

double Stratum::condition(const double* mu, const double* one_minus_mu, double* residual, double* variance,
                          const Rows& rows) {
  const Index n = length(trials_), segments = (n + kSegment - 1) / kSegment, width = rows.width;
  double all = 0;
  for (const Trial& trial : trials_) all += mu[trial.row];
  if (!std::isfinite(all)) return kNaN;
  if (size_ > n) return condition_counts(mu, one_minus_mu, residual, variance, rows);
  choose_windows(mu, one_minus_mu);
  const auto grow = [](Vector& values, Index size) { values.resize(std::max(length(values), size)); };
  grow(checkpoints_, segments * stride_);
  grow(completions_, (std::min(n, kSegment) + 1) * stride_);
  grow(shares_, 2 * stride_);
  for (int k : {0, 1}) {
    grow(chances_[k], stride_);
    grow(moments_[k], stride_ * width);
  }

  // Fills `completions_` with the backward recursion over one segment, from the checkpoint at its end.
  const auto complete = [&](Index segment) {
    const Index first = segment * kSegment, count = std::min(kSegment, n - first);
    if (n > kSegment) poll_interrupt();
    std::copy_n(&checkpoints_[segment * stride_], stride_, &completions_[count * stride_]);
    for (Index i = count - 1; i >= 0; --i)
      step_back(first + i, &completions_[(i + 1) * stride_], &completions_[i * stride_], mu, one_minus_mu);
  };
  // After the last trial, the only count in the window is the total, and its chance of completion is 1.
  double* end = &checkpoints_[(segments - 1) * stride_];
  end[0] = end[2] = 0;
  end[1] = 1;
  for (Index segment = segments - 1; segment >= 0; --segment) {
    complete(segment);
    if (segment) std::copy_n(completions_.data(), stride_, &checkpoints_[(segment - 1) * stride_]);
  }
  const double chance = completions_[1], scale = 1 / chance;

  // The forward recursion. For each count so far, `chances` has its probability. `moments` has that times
  // the expected sum, over the earlier trials, of x (outcome - the outcome's conditional probability).
  double *chances = chances_[0].data(), *next_chances = chances_[1].data();
  double *moments = moments_[0].data(), *next_moments = moments_[1].data();
  chances[0] = chances[2] = 0;
  chances[1] = 1;
  std::fill_n(moments, 3 * width, 0.0);
  for (Index i = 0; i < n; ++i) {
    if (i && i % kSegment == 0) complete(i / kSegment);
    const Index row = trials_[i].row;
    const double p = mu[row], q = one_minus_mu[row];
    const Index count = high_[i] - low_[i] + 1, next_count = high_[i + 1] - low_[i + 1] + 1,
                shift = low_[i + 1] - low_[i];
    const double* completes = &completions_[(i % kSegment + 1) * stride_] + 1 - shift;
    // The probabilities of this trial's two outcomes, given the total. Neither is found by subtraction from
    // 1, so both keep their digits.
    double event = 0, non_event = 0;
    for (Index j = 0; j < count; ++j) {
      event += chances[1 + j] * completes[j + 1];
      non_event += chances[1 + j] * completes[j];
    }
    event *= p * scale;
    non_event *= q * scale;
    residual[row] += weight_ * (trials_[i].is_event ? non_event : -event);
    variance[row] += weight_ * event * non_event;
    if (width) {
      // For each count, `with_earlier` weighs the moments into this trial's covariance with the earlier ones,
      // and `with_own` is the multiple of its x that joins the next moments.
      double *with_earlier = shares_.data(), *with_own = with_earlier + stride_;
      for (Index j = 0; j < count; ++j)
        with_earlier[j] = 2 * weight_ * scale * (non_event * p * completes[j + 1] - event * q * completes[j]);
      for (Index j = 0; j < next_count; ++j)
        with_own[j] = p * non_event * chances[j + shift] - q * event * chances[1 + j + shift];
      kernels().advance_moments({moments, next_moments, count, next_count, shift, p, q, with_earlier,
                                 with_own, weight_ * event * non_event},
                                rows.x + row * width, rows.v + row * width, width);
      std::swap(moments, next_moments);
    }
    for (Index j = 0; j < next_count; ++j)
      next_chances[1 + j] = q * chances[1 + j + shift] + p * chances[j + shift];
    next_chances[0] = next_chances[next_count + 1] = 0;
    std::swap(chances, next_chances);
  }
  return std::log(chance);
}

}  // namespace fastlogit
