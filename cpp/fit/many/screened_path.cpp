#include "fit/many/screened_path.hpp"

#include <atomic>

#include "fit/many/stretches.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {
namespace {

// The fits to one set of rows, a batch of penalties at a time.
class ScreenedSequence {
 public:
  ScreenedSequence(const ColumnSource& source, const Training& rows, const Vector& penalties, int threads,
                   bool may_leap)
      : source_(source),
        rows_(rows),
        penalties_(penalties),
        threads_(threads),
        solvers_(source, rows, may_leap ? threads : 1) {}

  void begin(const Evaluation& null) {
    if (!solver().fit_unpenalised(null.coefficients)) verdict = ActiveSet::not_converged;
    for (Index j = 0; j < length(null.gradient); ++j)
      strengths_.push_back(strength(j, null.gradient[j], penalties_[0]));
  }

  // Returns the next few points, each optimal on all the columns. There may be none.
  std::vector<PathPoint> advance(double separated_deviance) {
    const bool holds_all = screen();
    Vector penalties;
    for (Index k = done; is_in_batch(k); ++k) penalties.push_back(penalties_[k]);
    Stretch batch = solvers_.solve(penalties, separated_deviance);
    has_ties = batch.has_ties;
    if (has_ties) return {};
    verdict = batch.verdict;
    if (!holds_all && !batch.points.empty()) keep_optimal(batch.points);
    done += length(batch.points);
    repeats_ = batch.points.empty() ? repeats_ + 1 : 0;
    if (repeats_ > kMostRepeats) verdict = ActiveSet::not_converged;
    return std::move(batch.points);
  }

  Index done = 0;
  bool has_ties = false;
  ActiveSet::Verdict verdict = ActiveSet::optimal;

 private:
  static constexpr Index kMostRepeats = 50;

  // The further the penalty falls, the less the last scores say about which columns will enter.
  bool is_in_batch(Index k) const {
    constexpr double kLeastRatio = 0.45;
    return k < std::min(length(penalties_), done + 2 * kSides) &&
           penalties_[k] > kLeastRatio * penalties_[done];
  }

  ActiveSet& solver() { return solvers_.latest(); }

  // A column's strength is its score over its penalty, and above 1 it should be in the fit.
  double strength(Index j, double score, double penalty) const {
    return std::abs(score) / std::max(penalty * rows_.l1[j], 1e-200);
  }

  // Holds the columns that are in the fit, and the strongest of the others. Returns whether that is all.
  bool screen() {
    constexpr Index kLeastOthers = 400;
    Indices columns, others;
    for (Index j = 0; j < length(strengths_); ++j) {
      if (!rows_.is_in_model(j)) continue;
      // While one penalty is being repeated no column is let go, so the repeats must end.
      const bool stays = solver().holds(j) && (repeats_ > 0 || rows_.l1[j] == 0);
      if (stays || solver().coefficients()[j] != 0) {
        columns.push_back(j);
      } else {
        others.push_back(j);
      }
    }
    const Index count = std::min(length(others), kLeastOthers + 3 * length(columns));
    std::nth_element(others.begin(), others.begin() + count, others.end(), [&](Index a, Index b) {
      return std::pair(-strengths_[a], a) < std::pair(-strengths_[b], b);
    });
    columns.insert(columns.end(), others.begin(), others.begin() + count);
    std::sort(columns.begin(), columns.end());
    solver().hold(std::move(columns), threads_);
    return count == length(others);
  }

  // Cuts the batch before the first point at which a column that is not held should have entered.
  void keep_optimal(std::vector<PathPoint>& batch) {
    std::vector<Vector> residuals;
    for (PathPoint& point : batch) residuals.push_back(std::move(point.residuals));
    const std::vector<UnfilledMatrix> scores = source_.score(residuals, threads_);
    const Index count = length(batch);
    const auto first_failure = [&](Index first, Index last) {
      Index failure = count;
      for (Index j = first; j < last; ++j) {
        if (!rows_.is_in_model(j)) continue;
        const auto score = [&](Index k) { return scores[k / kSides](j, k % kSides); };
        strengths_[j] = strength(j, score(count - 1), penalties_[done + count - 1]);
        if (solver().holds(j)) continue;
        for (Index k = 0; k < count; ++k)
          if (std::abs(score(k)) > (1 + 1e-8) * penalties_[done + k] * rows_.l1[j]) {
            failure = std::min(failure, k);
            strengths_[j] = std::max(strengths_[j], strength(j, score(k), penalties_[done + k]));
          }
      }
      return failure;
    };
    const Index kept = reduce_ranges(length(strengths_), 3 * kFetch * count, threads_, first_failure,
                                     [](Index& least, Index next) { least = std::min(least, next); });
    if (kept == count) return;
    Vector coefficients(strengths_.size());
    batch[kept].write_to(coefficients.data());
    solver().return_to(coefficients);
    batch.resize(kept);
    verdict = ActiveSet::optimal;  // any failure came after a point that was wrong
  }

  const ColumnSource& source_;
  const Training& rows_;
  const Vector& penalties_;
  const int threads_;
  StretchSolver solvers_;
  Vector strengths_;
  Index repeats_ = 0;  // batches in a row that gave no point
};

}  // namespace

bool suits_screening(const Source& source, const Path& path) {
  constexpr Index kLeastColumns = 50, kMostRowsAColumn = 25;
  constexpr double kLargestCopy = 1 << 27;  // doubles
  const Block* block = source.only_block();
  // Without a penalty the fit may not exist, which an old Cholesky factor could hide.
  if (!block || source.layout.has_groups || !(path.penalties.back() > 0)) return false;
  const Index columns = source.layout.columns();
  const double copied = std::min(source.layout.numeric, 3 * kMostPathCoefficients);
  return columns >= kLeastColumns && block->rows <= kMostRowsAColumn * columns &&
         copied * block->rows <= kLargestCopy;
}

std::optional<Index> trace_screened(const Source& source, const PathOptions& options, const PathStart& start,
                                    Path& path) {
  const ColumnSource columns(*source.only_block(), source.layout, path.centre);
  const Index sequences = length(start.sequences), penalties = length(path.penalties);
  const int shares = static_cast<int>(std::min<Index>(sequences, source.threads));
  // These only save work and report progress. No point's value depends on when a thread sees them change.
  std::atomic<Index> end = penalties, fits = 0;
  std::atomic<bool> has_failed = false;
  Indices failures(sequences, penalties);  // the penalty at which each sequence did not converge

  // Which of many optima is reached depends on the way there. So that it does not depend on the threads, a
  // sequence that may leap gives up at the first tie, and returns false.
  const auto trace = [&](Index number, bool reports, bool may_leap) {
    const Training& rows = *start.sequences[number];
    ScreenedSequence sequence(columns, rows, path.penalties, source.threads / shares, may_leap);
    sequence.begin(start.null);
    while (sequence.done < end && sequence.verdict == ActiveSet::optimal && !has_failed) {
      Index k = sequence.done;
      for (const auto& point : sequence.advance(start.separated_deviance)) {
        if (rows.fold != passes::kNoFold) {
          path.fold_deviances(rows.fold, k) = point.deviance;
        } else {
          point.write_to(path.coefficients.row(k));
          path.deviances[k] = point.deviance;
          path.iterations[k] = point.iterations;
          if (point.deviance < start.separated_deviance && k + 1 < penalties) {
            end = k + 1;
            path.end = PathEnd::separated;
          }
        }
        ++k;
        ++fits;
      }
      if (sequence.has_ties) {
        fits -= sequence.done;
        if (rows.fold == passes::kNoFold)
          std::fill(path.coefficients.row(0), path.coefficients.row(sequence.done), 0.0);
        return false;
      }
      if (reports && options.report) options.report(fits, penalties * sequences);
    }
    if (sequence.verdict == ActiveSet::not_converged) failures[number] = sequence.done;
    if (rows.fold != passes::kNoFold) return true;
    if (sequence.verdict == ActiveSet::not_converged) has_failed = true;
    if (sequence.verdict == ActiveSet::too_many_coefficients) {
      end = sequence.done;
      path.end = PathEnd::too_many_coefficients;
    }
    return true;
  };
  parallel_for(shares, [&](int share) {
    for (Index number = share; number < sequences; number += shares)
      if (!trace(number, share == 0, /*may_leap=*/true)) trace(number, share == 0, /*may_leap=*/false);
  });
  if (*std::min_element(failures.begin(), failures.end()) < end) return std::nullopt;
  // A fold may have run on before it heard of the end.
  for (Index fold = 0; fold < path.fold_deviances.rows; ++fold)
    std::fill(path.fold_deviances.row(fold) + end, path.fold_deviances.row(fold) + penalties, kNaN);
  return end.load();
}

}  // namespace fastlogit
