#include "fit/many/stretches.hpp"

#include "runtime/parallel.hpp"

namespace fastlogit {

StretchSolver::StretchSolver(const ColumnSource& source, const Training& rows, int threads)
    : source_(source), rows_(rows), solvers_(threads) {
  solvers_[0] = std::make_unique<ActiveSet>(source, rows);
}

// Returns where each stretch starts, and then `count`. The first is the longest, since it needs no leap.
Indices StretchSolver::divide(Index count) {
  constexpr Index kLeap = 2;               // costs about as much as this many more penalties
  constexpr double kCopyBudget = 1 << 25;  // doubles in all the threads' copies (256 MiB)
  constexpr Index kLeastCount = 8;         // fewer come from a coarse grid, where a leap goes astray
  if (count < kLeastCount || pause_left_-- > 0) return {0, count};
  const double held = length(latest().held());
  const double values = held * source_.padded_rows;
  const double copied = values + 2 * std::pow(std::min<double>(held, kMostPathCoefficients), 2) +
                        5.0 * source_.layout.columns();
  const int affordable = static_cast<int>(std::min<double>(length(solvers_), 1 + kCopyBudget / copied));
  const int threads = threads_for(4 * count * values, affordable);
  const Index each = std::max((count - kLeap + threads - 1) / threads, Index{1});
  Indices starts{count};
  while (length(starts) < threads && starts.back() - each > kLeap) starts.push_back(starts.back() - each);
  starts.push_back(0);
  std::reverse(starts.begin(), starts.end());
  return starts;
}

Stretch StretchSolver::solve_in_turn(ActiveSet& solver, const Vector& penalties,
                                     double separated_deviance) const {
  const bool is_fold = rows_.fold != passes::kNoFold;
  Stretch stretch;
  for (double penalty : penalties) {
    stretch.verdict = solver.solve(penalty);
    if (stretch.verdict != ActiveSet::optimal) break;
    PathPoint point{{},
                    solver.residuals(),
                    is_fold ? solver.held_out_deviance() : solver.deviance(),
                    solver.iterations()};
    for (Index j : solver.held())
      if (const double value = solver.coefficients()[j]; value != 0)
        point.coefficients.emplace_back(j, value);
    stretch.points.push_back(std::move(point));
    if (solvers_.size() > 1) stretch.has_ties = stretch.has_ties || solver.is_tied();
    stretch.is_separated = !is_fold && solver.deviance() < separated_deviance;
    if (stretch.is_separated) break;
  }
  return stretch;
}

// The first stretch shows what a penalty costs without a leap. At that rate, one thread might have done the
// whole batch with less effort than the last stretch took.
void StretchSolver::pause_unless_leaps_paid(double first_effort, double last_effort, const Indices& starts) {
  if (last_effort / starts.back() <= first_effort / starts[1]) return;
  pause_left_ = next_pause_;
  next_pause_ *= 2;
}

Stretch StretchSolver::solve(const Vector& penalties, double separated_deviance) {
  constexpr Index kStride = 3;  // penalties, in each hop of a leap
  const Indices starts = divide(length(penalties));
  const int count = static_cast<int>(starts.size()) - 1;
  parallel_for(count, [&](int share) {
    if (share == 0) return;
    if (!solvers_[share]) solvers_[share] = std::make_unique<ActiveSet>(source_, rows_);
    *solvers_[share] = latest();
  });
  // The caller keeps the solver that it has, and takes the last stretch, which has the longest leap. So
  // the threads' order is the reverse of the stretches'.
  const auto reversed = [&](int k) { return count - 1 - k; };
  std::vector<Stretch> stretches(count);
  const double effort_before = latest().effort();
  parallel_for(count, [&](int share) {
    const int k = reversed(share);
    // In one hop, a crowd of columns would enter only to leave again.
    for (Index on_the_way = starts[k] % kStride; on_the_way < starts[k]; on_the_way += kStride)
      solvers_[share]->pass_by(penalties[on_the_way]);
    const Vector own(penalties.begin() + starts[k], penalties.begin() + starts[k + 1]);
    stretches[k] = solve_in_turn(*solvers_[share], own, separated_deviance);
  });
  pause_unless_leaps_paid(solvers_[reversed(0)]->effort() - effort_before, latest().effort() - effort_before,
                          starts);
  Stretch whole = std::move(stretches[0]);
  int last = 0;
  // A leap that fails proves nothing about its penalty, which the next batch will reach step by step.
  while (last + 1 < count && whole.verdict == ActiveSet::optimal && !whole.is_separated &&
         !stretches[last + 1].points.empty()) {
    Stretch& next = stretches[++last];
    std::move(next.points.begin(), next.points.end(), std::back_inserter(whole.points));
    whole.verdict = next.verdict;
    whole.has_ties |= next.has_ties;
    whole.is_separated = next.is_separated;
  }
  solvers_[0].swap(solvers_[reversed(last)]);
  return whole;
}

}  // namespace fastlogit
