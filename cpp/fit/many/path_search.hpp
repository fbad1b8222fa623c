// One point of a path: the fit at one penalty, to all the rows or without one fold.
//
// Its gradients are exact, so its answer is. Its curvature need only be near, so one X'WX serves many
// searches, each of which rescales it and corrects it along its own last step.
#pragma once

#include "fit/model.hpp"
#include "pass/kinds/folds.hpp"

namespace fastlogit {

constexpr Index kMostPathCoefficients = 6000;  // that are not 0, since they have a dense X'WX

// The rows of one sequence of fits, and what a penalty of 1 is on each column there.
struct Training {
  Index fold = passes::kNoFold;
  bool has_intercept = true;
  double weight = 0;
  Vector spreads;  // of the columns; 0 for one that is constant or not in the model
  Vector sizes;    // how far a coefficient of 1 moves the rows: without an intercept, more than the spread
  Vector l1, l2;
  double noise = 0;  // in the mean score of a fold's own rows, on a column of unit spread

  bool is_in_model(Index j) const { return j ? spreads[j] > 0 : has_intercept; }
  bool is_penalised(Index j) const { return l1[j] > 0 || l2[j] > 0; }
};

struct SharedCurvature {
  Indices columns;
  Matrix matrix;
};

// The likelihood at some coefficients.
struct Evaluation {
  Vector coefficients, gradient;
  double deviance = 0, weight = 0;
};

class PathSearch {
 public:
  enum State { searching, settled, failed };
  static constexpr Index kFewColumns = 300;  // up to here a curvature has them all, so any fit can share it

  // It starts with a step from a neighbour's point.
  PathSearch(const Training& rows, Index number, double penalty, const Evaluation& neighbour,
             std::shared_ptr<const SharedCurvature> near);

  // Takes the likelihood at `trial`, and moves that on. If its steps shrink at a rate above `slow_rate`,
  // it wants a new curvature.
  void observe(Evaluation here, double slow_rate);
  // Whether `best` is near enough to the answer for the next penalties to start from.
  bool is_close() const { return size_ <= 0.1; }
  // Where a new curvature should be taken. A long step may have gone where the rows have no weight left.
  const Vector& sound_point() const { return is_close() && !was_refused_ ? trial : best.coefficients; }
  // The columns that it should have.
  Indices wanted_columns() const;

  const Training& training;
  const Index number;  // among the penalties
  std::shared_ptr<const SharedCurvature> curvature;
  Vector trial;  // in the end, the answer
  Evaluation best;
  State state = searching;
  int iterations = 0;
  bool wants_curvature = false;

 private:
  double objective(const Evaluation& at) const;
  Vector strength() const;
  void step_from_best(const Evaluation* earlier);

  const double penalty_;
  double size_ = kInfinity;  // of the last step
  bool is_complete_ = false, was_refused_ = false;
};

}  // namespace fastlogit
