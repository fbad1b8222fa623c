// Limited-memory BFGS, seeded with a factorised X'WX that is close to the true one. It makes gradient-only
// passes, which run at memory speed, nearly as good as exact ones.
#pragma once

#include <deque>

#include "fit/model.hpp"

namespace fastlogit {

// What recent steps have shown of the curvature.
class Secants {
 public:
  void add(const Point& from, const Point& to);
  void clear() { pairs_.clear(); }
  // The quasi-Newton step. If it `rescales`, the seed's inverse H is first multiplied by s'y / y'Hy of the
  // last pair.
  Vector step(const std::function<Vector(const Vector&)>& solve_seed, const Vector& gradient,
              bool rescales) const;
  Vector step(const NormalEquations& seed, const Vector& gradient, bool rescales = false) const {
    return step([&](const Vector& side) { return seed.solve(side); }, gradient, rescales);
  }

 private:
  struct Pair {
    Vector step;             // s, the change in the coefficients
    Vector gradient_change;  // y, the change in the gradient of minus the log-likelihood
    double curvature;        // s'y
  };
  std::deque<Pair> pairs_;
  Pair spare_{};     // one that has been forgotten, whose memory serves for the next
  int threads_ = 1;  // those of the points that were added
};

// The caller does the passes, so that several of these can share them.
class QuasiNewton {
 public:
  explicit QuasiNewton(Vector start, bool rescales = false) : trial(std::move(start)), rescales_(rescales) {}
  // Takes the sums at `trial` and moves it on. Returns false if the deviance rose and the step was halved.
  bool observe(Derivatives sums, const NormalEquations& seed);
  double decrement() const { return dot(step, best.sums.gradient); }

  Vector trial, step;
  Point best;

 private:
  Secants secants_;
  bool rescales_;
};

// Whether `after` is no higher than `before`, as far as rounding lets one tell.
inline bool no_worse(double after, double before) {
  return after <= before + 1e-13 * (std::abs(before) + 1e-300);
}

}  // namespace fastlogit
