// Solves a batch of a path's penalties on several threads.
//
// A penalty's steps are too short to share, and its best start is the optimum at the penalty before. But the
// optimum at an earlier one is nearly as good. So each thread takes a stretch of the batch, and leaps to it
// with its own copy of the solver.
#pragma once

#include "fit/many/active_set.hpp"

namespace fastlogit {

struct PathPoint {
  std::vector<std::pair<Index, double>> coefficients;  // those that are not 0, with their columns
  Vector residuals;
  double deviance;  // of the rows left out, if there are any
  int iterations;

  // The target has a place for every column, and must hold zeros.
  void write_to(double* target) const {
    for (const auto& [column, value] : coefficients) target[column] = value;
  }
};

// The points at consecutive penalties.
struct Stretch {
  std::vector<PathPoint> points;
  ActiveSet::Verdict verdict = ActiveSet::optimal;  // of the last that was tried
  bool is_separated = false;                        // at the last point
  bool has_ties = false;  // some optimum is one of many. Only several threads look for that
};

class StretchSolver {
 public:
  StretchSolver(const ColumnSource& source, const Training& rows, int threads);

  // The solver that has come furthest.
  ActiveSet& latest() { return *solvers_[0]; }
  // Gives the points at some of the first penalties. It stops after one whose deviance is below
  // `separated_deviance`, and it gives all of them unless something goes wrong.
  Stretch solve(const Vector& penalties, double separated_deviance);

 private:
  Indices divide(Index count);
  void pause_unless_leaps_paid(double first_effort, double last_effort, const Indices& starts);
  Stretch solve_in_turn(ActiveSet& solver, const Vector& penalties, double separated_deviance) const;

  const ColumnSource& source_;
  const Training& rows_;
  std::vector<std::unique_ptr<ActiveSet>> solvers_;  // for each thread
  // After leaps that did not pay, some batches go without any, and more of them each time.
  Index pause_left_ = 0, next_pause_ = 2;
};

}  // namespace fastlogit
