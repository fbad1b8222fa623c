// Solves a run of a path's penalties on several threads.
//
// A penalty's steps are too short to share, and its best start is the optimum at the penalty before. But the
// optimum at an earlier one is nearly as good. So each thread takes a stretch of the run, and leaps to it
// with its own copy of the solver.
#pragma once

#include "fit/many/active_set.hpp"

namespace fastlogit {

struct PathPoint {
  std::vector<std::pair<Index, double>> coefficients;  // those that are not 0, with their columns
  Vector residuals;
  double deviance;  // of the rows left out, if there are any
  int iterations;

  void write_to(double* zeros) const {
    for (const auto& [column, value] : coefficients) zeros[column] = value;
  }
};

// The points at consecutive penalties.
struct Stretch {
  std::vector<PathPoint> points;
  ActiveSet::Verdict verdict = ActiveSet::optimal;  // of the last that was tried
  bool is_separated = false;                        // at the last point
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
  Stretch solve_in_turn(ActiveSet& solver, const Vector& penalties, double separated_deviance) const;

  const ColumnSource& source_;
  const Training& rows_;
  const bool is_fold_;
  std::vector<std::unique_ptr<ActiveSet>> solvers_;  // for each thread
  // After leaps that did not pay, some runs go without any, and more of them each time.
  Index runs_to_rest_ = 0, next_rest_ = 2;
};

}  // namespace fastlogit
