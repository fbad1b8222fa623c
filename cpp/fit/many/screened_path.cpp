#include "fit/many/screened_path.hpp"

#include <atomic>

#include "fit/many/active_set.hpp"

namespace fastlogit {
namespace {

// The fits to one set of rows, a batch of penalties at a time.
class ScreenedSequence {
 public:
  struct Fitted {
    Vector coefficients;
    double deviance;  // of the rows left out, if there are any
    int iterations;
  };

  ScreenedSequence(const ColumnSource& source, const Training& rows, const Vector& penalties, int threads)
      : source_(source), rows_(rows), penalties_(penalties), threads_(threads), solver_(source, rows) {}

  void begin(const Evaluation& null) {
    if (!solver_.fit_unpenalised(null.coefficients)) verdict = ActiveSet::not_converged;
    for (Index j = 0; j < length(null.gradient); ++j)
      strengths_.push_back(strength(j, null.gradient[j], penalties_[0]));
  }

  // Returns the next few points, each optimal on all the columns. There may be none.
  std::vector<Fitted> advance(double separated_deviance) {
    const bool holds_all = screen();
    std::vector<Fitted> batch;
    std::vector<Vector> residuals;
    for (Index k = done; is_in_batch(k); ++k) {
      const Vector guess = extrapolated(k);
      earlier_ = solver_.coefficients();
      verdict = solver_.solve(penalties_[k], guess);
      if (verdict != ActiveSet::optimal) break;
      const bool is_fold = rows_.fold != passes::kNoFold;
      batch.push_back({solver_.coefficients(), is_fold ? solver_.held_out_deviance() : solver_.deviance(),
                       solver_.iterations()});
      residuals.push_back(solver_.residuals());
      if (!is_fold && solver_.deviance() < separated_deviance) break;
    }
    if (!holds_all && !batch.empty()) keep_optimal(batch, residuals);
    done += length(batch);
    repeats_ = batch.empty() ? repeats_ + 1 : 0;
    if (repeats_ > kMostRepeats) verdict = ActiveSet::not_converged;
    return batch;
  }

  Index done = 0;
  ActiveSet::Verdict verdict = ActiveSet::optimal;

 private:
  static constexpr Index kMostRepeats = 50;

  // The further the penalty falls, the less the last scores say about which columns will enter.
  bool is_in_batch(Index k) const {
    constexpr double kLeastRatio = 0.45;
    return k < std::min(length(penalties_), done + 2 * kSides) &&
           penalties_[k] > kLeastRatio * penalties_[done];
  }

  // Continues the line through the last two points, against the logarithm of the penalty.
  Vector extrapolated(Index k) const {
    const Vector& last = solver_.coefficients();
    if (k < 2 || earlier_.empty()) return last;
    const double ratio =
        std::log(penalties_[k - 1] / penalties_[k]) / std::log(penalties_[k - 2] / penalties_[k - 1]);
    return plus_scaled(last, ratio < 2 ? ratio : 2, plus_scaled(last, -1, earlier_));
  }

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
      const bool stays = solver_.holds(j) && (repeats_ > 0 || rows_.l1[j] == 0);
      if (stays || solver_.coefficients()[j] != 0) {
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
    solver_.hold(std::move(columns));
    return count == length(others);
  }

  // Cuts the batch before the first point at which a column that is not held should have entered.
  void keep_optimal(std::vector<Fitted>& batch, const std::vector<Vector>& residuals) {
    const std::vector<Matrix> scores = source_.score(residuals, threads_);
    const Index count = length(batch);
    Index kept = count;
    for (Index j = 0; j < length(strengths_); ++j) {
      if (!rows_.is_in_model(j)) continue;
      const auto score = [&](Index k) { return scores[k / kSides](j, k % kSides); };
      strengths_[j] = strength(j, score(count - 1), penalties_[done + count - 1]);
      if (solver_.holds(j)) continue;
      for (Index k = 0; k < count; ++k)
        if (std::abs(score(k)) > (1 + 1e-8) * penalties_[done + k] * rows_.l1[j]) {
          kept = std::min(kept, k);
          strengths_[j] = std::max(strengths_[j], strength(j, score(k), penalties_[done + k]));
        }
    }
    if (kept == count) return;
    solver_.return_to(batch[kept].coefficients);
    earlier_.clear();
    batch.resize(kept);
    verdict = ActiveSet::optimal;  // any failure came after a point that was wrong
  }

  const ColumnSource& source_;
  const Training& rows_;
  const Vector& penalties_;
  const int threads_;
  ActiveSet solver_;
  Vector strengths_;
  Vector earlier_;     // the point before the solver's own, if that is known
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

  const auto trace = [&](Index number, bool reports) {
    const Training& rows = *start.sequences[number];
    ScreenedSequence sequence(columns, rows, path.penalties, shares > 1 ? 1 : source.threads);
    sequence.begin(start.null);
    while (sequence.done < end && sequence.verdict == ActiveSet::optimal && !has_failed) {
      Index k = sequence.done;
      for (const auto& point : sequence.advance(start.separated_deviance)) {
        if (rows.fold != passes::kNoFold) {
          path.fold_deviances(rows.fold, k) = point.deviance;
        } else {
          std::copy(point.coefficients.begin(), point.coefficients.end(), path.coefficients.row(k));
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
      if (reports && options.report) options.report(fits, penalties * sequences);
    }
    if (sequence.verdict == ActiveSet::not_converged) failures[number] = sequence.done;
    if (rows.fold != passes::kNoFold) return;
    if (sequence.verdict == ActiveSet::not_converged) has_failed = true;
    if (sequence.verdict == ActiveSet::too_many_coefficients) {
      end = sequence.done;
      path.end = PathEnd::too_many_coefficients;
    }
  };
  parallel_for(shares, [&](int share) {
    for (Index number = share; number < sequences; number += shares) trace(number, share == 0);
  });
  if (*std::min_element(failures.begin(), failures.end()) < end) return std::nullopt;
  // A fold may have run on before it heard of the end.
  for (Index fold = 0; fold < path.fold_deviances.rows; ++fold)
    std::fill(path.fold_deviances.row(fold) + end, path.fold_deviances.row(fold) + penalties, kNaN);
  return end.load();
}

}  // namespace fastlogit
