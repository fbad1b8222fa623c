// The conditional likelihood of a stratum whose rows stand for very many trials.
//
// The chance of the count of events is the mean, around the circle, of its characteristic function. A sum
// over equally spaced angles gives that exactly, but for counts too far off to matter. However many trials
// there are, only some thirty of those angles add anything.
#include <complex>

#include "pass/likelihoods/stratum.hpp"

namespace fastlogit {
namespace {

using Complex = std::complex<double>;

struct Angle {
  Complex turn_less_one;  // exp(i angle) - 1
  Complex share;          // of the chance of the count. It stands for its mirror image too
};

std::vector<Angle> angles_for(const std::vector<Stratum::Trial>& trials, Index events, const double* mu,
                              const double* one_minus_mu) {
  constexpr double kPi = 3.14159265358979323846;
  constexpr double kNegligible = 45;  // minus the log of a share
  double variance = 0;
  for (const Stratum::Trial& trial : trials)
    variance += trial.count * mu[trial.row] * one_minus_mu[trial.row];
  // The number is odd, so that no angle is half a turn, where a trial's function may be 0.
  const Index count = 2 * Stratum::reach(variance) + 1;
  std::vector<Angle> angles;
  for (Index k = 0; 2 * k < count; ++k) {
    const double angle = 2 * kPi * k / count, sine = std::sin(angle);
    const double versine = 2 * std::pow(std::sin(angle / 2), 2);  // 1 - cosine, with all its digits
    if (variance * versine > kNegligible) break;
    // Each trial is counted by its rarer outcome, so that the phase stays small.
    double log_size = 0, phase = 0;
    Index whole_turns = -events;
    for (const Stratum::Trial& trial : trials) {
      const double p = mu[trial.row], q = one_minus_mu[trial.row], rarer = std::min(p, q);
      const double own_phase = trial.count * std::atan2(rarer * sine, 1 - rarer * versine);
      log_size += trial.count * std::log1p(-2 * p * q * versine) / 2;
      phase += p > q ? -own_phase : own_phase;
      if (p > q) whole_turns += trial.count;
    }
    const double size = (k == 0 ? 1 : 2) * std::exp(log_size) / count;
    angles.push_back({{-versine, sine}, std::polar(size, phase + whole_turns * angle)});
  }
  return angles;
}

}  // namespace

double Stratum::condition_counts(const double* mu, const double* one_minus_mu, double* residual,
                                 double* variance, const Rows& rows) const {
  const std::vector<Angle> angles = angles_for(trials_, events_, mu, one_minus_mu);
  double chance = 0;
  for (const Angle& angle : angles) chance += angle.share.real();
  // At each angle the trials act as if independent, with complex chances. This is how far one is from mu.
  const auto shift_at = [&](const Angle& angle, Index row) {
    return mu[row] * one_minus_mu[row] * angle.turn_less_one / (1.0 + mu[row] * angle.turn_less_one);
  };

  Vector mean_shifts;
  for (const auto& [row, is_event, count] : trials_) {
    double shift = 0;
    for (const Angle& angle : angles) shift += (angle.share * shift_at(angle, row)).real() / chance;
    mean_shifts.push_back(shift);
    const double event = std::max(mu[row] + shift, 0.0), non_event = std::max(one_minus_mu[row] - shift, 0.0);
    residual[row] += weight_ * count * (is_event ? non_event : -event);
    variance[row] += weight_ * count * event * non_event;
  }
  if (!rows.width) return std::log(chance);

  // A trial's covariance with the sum of the events' x: its part within each angle, and that between them.
  std::vector<Complex> shift_of_sum;
  for (const Angle& angle : angles) {
    shift_of_sum.assign(rows.width, 0.0);
    for (const Trial& trial : trials_) {
      const Complex shift = static_cast<double>(trial.count) * shift_at(angle, trial.row);
      for (Index j = 0; j < rows.width; ++j) shift_of_sum[j] += shift * rows.x[trial.row * rows.width + j];
    }
    for (Index i = 0; i < length(trials_); ++i) {
      const Index row = trials_[i].row;
      const Complex shift = shift_at(angle, row), share = weight_ * trials_[i].count / chance * angle.share;
      const double within = (share * (mu[row] + shift) * (one_minus_mu[row] - shift)).real();
      const Complex between = share * (shift - mean_shifts[i]);
      for (Index j = 0; j < rows.width; ++j)
        rows.v[row * rows.width + j] +=
            within * rows.x[row * rows.width + j] + (between * shift_of_sum[j]).real();
    }
  }
  return std::log(chance);
}

}  // namespace fastlogit
