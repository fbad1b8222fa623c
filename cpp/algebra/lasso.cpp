// Minimises a quadratic plus an elastic-net penalty, by cyclic coordinate descent with soft thresholding
// (Friedman, Hastie and Tibshirani, 2010), finished by Cholesky solves on the active set.
#include "algebra/lasso.hpp"

#include "algebra/cholesky.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// Coordinate descent finds which coefficients are not 0. Where it crawls, as it does among correlated
// columns, a direct solve on those finishes the job.
class Descent {
 public:
  Descent(const Matrix& h, Vector scores, Vector start, const Vector& l1, Indices usable)
      : b(std::move(start)), h_(h), l1_(l1), usable_(std::move(usable)), scores_(std::move(scores)) {}

  // Below `noise`, the scores of dependent columns contradict one another.
  bool run(double gain, double noise) {
    constexpr int kMostRounds = 300;
    const double wanted = std::max(gain * kkt_violation(), noise);
    for (int round = 0; round < kMostRounds; ++round) {
      poll_interrupt();
      sweep(usable_);
      Indices active;
      for (Index j : usable_)
        if (b[j] != 0) active.push_back(j);
      for (Index k = 0; k < 4 + length(active) / 64; ++k) {  // about the cost of a direct solve
        if (kkt_violation() <= wanted) return true;
        sweep(active);
      }
      solve_directly(std::move(active));
    }
    return kkt_violation() <= wanted;
  }

  Vector b;

 private:
  // Of two columns that are the same, the second must not come in on the first one's rounding.
  static constexpr double kTie = 1e-9;

  double kkt_violation() const {
    double worst = 0;
    for (Index j : usable_) {
      const double left = std::abs(kkt_residual(scores_[j], b[j], l1_[j])) - 2 * kTie * l1_[j];
      if (left > 1e-14 * h_(j, j) * std::abs(b[j])) worst = std::max(worst, left * left / h_(j, j));
    }
    return std::sqrt(worst);
  }

  void set(Index j, double value) {
    if (value != b[j]) add_scaled(scores_.data(), b[j] - value, h_.row(j), h_.cols);
    b[j] = value;
  }

  void sweep(const Indices& columns) {
    for (Index j : columns) {
      const double unpenalised = scores_[j] + h_(j, j) * b[j];
      set(j, std::abs(unpenalised) > l1_[j] * (1 + kTie)
                 ? (unpenalised - std::copysign(l1_[j], unpenalised)) / h_(j, j)
                 : 0);
    }
  }

  // Goes up to `most` times the direction, but stops where a penalised coefficient reaches 0. Returns that
  // one's place, or -1, and leaves in `most` how far it went.
  Index advance(const Indices& active, const Vector& direction, double& most) {
    Index blocking = -1;
    for (Index k = 0; k < length(direction); ++k)
      if (const Index j = active[k]; l1_[j] > 0 && b[j] * direction[k] < 0 && -b[j] / direction[k] < most) {
        most = -b[j] / direction[k];
        blocking = k;
      }
    for (Index k = 0; k < length(direction) && std::isfinite(most); ++k)
      set(active[k], k == blocking ? 0 : b[active[k]] + most * direction[k]);
    return blocking;
  }

  void solve_directly(Indices active) {
    // One that the sweeps took to 0 has no sign for the direct step to keep.
    active.erase(std::remove_if(active.begin(), active.end(), [&](Index j) { return b[j] == 0; }),
                 active.end());
    std::stable_partition(active.begin(), active.end(), [&](Index j) { return l1_[j] == 0; });
    const Index n = length(active);
    Matrix own(n, n);
    Vector floors(n), step(n);
    for (Index i = 0; i < n; ++i) {
      for (Index k = 0; k <= i; ++k) own(i, k) = h_(active[i], active[k]);
      floors[i] = 1e-12 * own(i, i);
      step[i] = kkt_residual(scores_[active[i]], b[active[i]], l1_[active[i]]);
    }
    const Cholesky cholesky(std::move(own), floors);
    // Along a dependence, as among all the levels of a factor, only the penalty changes. It falls until one
    // of the coefficients is 0.
    bool has_moved = false;
    for (Index k = 0; k < n; ++k) {
      if (cholesky.kept(k) || l1_[active[k]] == 0) continue;
      Vector direction = cholesky.regression(k);
      direction.push_back(-1);
      double slope = 0;
      bool is_current = true;
      for (Index i = 0; i <= k; ++i) {
        slope += direction[i] * std::copysign(l1_[active[i]], b[active[i]]);
        is_current &= direction[i] == 0 || b[active[i]] != 0;
      }
      if (!is_current || std::abs(slope) <= kTie * l1_[active[k]]) continue;
      scale(direction, slope > 0 ? -1 : 1);
      double distance = kInfinity;
      has_moved |= advance(active, direction, distance) >= 0;
    }
    if (has_moved) return;
    cholesky.solve(step);
    follow(active, cholesky, std::move(step));
  }

  // Takes a direct step to its end. A coefficient that reaches 0 on the way is held there, and the rest of
  // the step is turned by that one's column of the inverse, which costs far less than a new factor.
  void follow(const Indices& active, const Cholesky& cholesky, Vector step) {
    std::vector<std::pair<Index, Vector>> held;
    const auto hold = [](Vector& direction, Index k, const Vector& column) {
      add_scaled(direction, -direction[k] / column[k], column);
      direction[k] = 0;
    };
    for (;;) {
      double gone = 1;
      const Index blocking = advance(active, step, gone);
      if (blocking < 0) return;
      Vector column(step.size());
      column[blocking] = 1;
      cholesky.solve(column);
      const double whole = column[blocking];
      for (const auto& [k, earlier] : held) hold(column, k, earlier);
      if (!(column[blocking] > 1e-8 * whole)) return;  // too few digits are left
      scale(step, 1 - gone);
      hold(step, blocking, column);
      held.emplace_back(blocking, std::move(column));
    }
  }

  const Matrix& h_;
  const Vector& l1_;
  const Indices usable_;
  Vector scores_;  // minus the derivatives of the smooth part, at b
};

}  // namespace

LassoStep solve_lasso(LassoProblem problem) {
  constexpr double kConstant = 1e-13;  // of a sum of squares, below which centring leaves only rounding
  Matrix& h = problem.curvature;
  Vector& scores = problem.gradient;
  const Index n = h.rows, first = problem.first_is_intercept;
  const bool sweeps = first && h(0, 0) > 0;
  const Vector with_constant(h.row(0), h.row(0) + n * sweeps);
  const double constant_score = sweeps ? scores[0] : 0;
  Indices usable;
  for (Index j = first; j < n; ++j) {
    const double squares = h(j, j);
    if (sweeps) {
      add_scaled(h.row(j), -with_constant[j] / with_constant[0], with_constant.data(), n);
      scores[j] -= with_constant[j] / with_constant[0] * constant_score;
    }
    h(j, j) += problem.l2[j];
    scores[j] -= problem.l2[j] * problem.coefficients[j];
    if (h(j, j) > kConstant * squares && std::isfinite(problem.l1[j])) usable.push_back(j);
  }
  Vector start = problem.coefficients;
  for (Index j = first, k = 0; j < n; ++j) {
    const bool is_usable = k < length(usable) && usable[k] == j;
    k += is_usable;
    if (!is_usable && problem.l1[j] > 0) start[j] = 0;
  }
  Descent descent(h, std::move(scores), std::move(start), problem.l1, std::move(usable));
  const bool is_solved = descent.run(problem.gain, sweeps ? 1e-12 * std::sqrt(with_constant[0]) : 0);
  Vector change = plus_scaled(std::move(descent.b), -1, problem.coefficients);
  if (sweeps) change[0] = (constant_score - dot(with_constant, change)) / with_constant[0];
  return {std::move(change), is_solved};
}

}  // namespace fastlogit
