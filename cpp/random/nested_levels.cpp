#include "random/nested_levels.hpp"

#include <numeric>

#include "runtime/parallel.hpp"

namespace fastlogit {

// The block's added columns begin with the codes of the nested factors, by which its rows are sorted.
void NestedLevels::find_levels(const Tile& tile) {
  codes_.resize(tile.rows);
  for (Index d = 0; d < depth(); ++d) {
    tile.read_added(d, codes_.data());
    std::vector<Level>& levels = levels_[d];
    levels.clear();
    const auto split = [&](Index first, Index last, Index parent) {
      for (Index i = first; i < last; ++i) {
        if (i == first || codes_[i] != codes_[i - 1]) levels.push_back({i, i, parent, codes_[i]});
        levels.back().last = i + 1;
      }
    };
    if (d == 0) split(0, tile.rows, -1);
    for (Index k = 0; d > 0 && k < length(levels_[d - 1]); ++k)
      split(levels_[d - 1][k].first, levels_[d - 1][k].last, k);
  }
}

void NestedLevels::factorise(const Tile& tile) {
  for (Level& level : levels_.back())
    level.weight = std::accumulate(tile.weight + level.first, tile.weight + level.last, 0.0);
  for (Index d = depth() - 1; d >= 0; --d) {
    if (d > 0)
      for (Level& parent : levels_[d - 1]) parent.weight = 0;
    for (Level& level : levels_[d]) {
      level.pivot = 1 + sds_[d] * sds_[d] * level.weight;
      if (d > 0) levels_[d - 1][level.parent].weight += level.weight / level.pivot;
    }
  }
}

// The right side is A' values, less the modes if it is `with_prior`. On the way out, `shift` holds a level's
// sum of values after those inside it are eliminated, and `solution` its right side.
void NestedLevels::solve_levels(const double* values, bool with_prior) {
  for (Level& level : levels_.back())
    level.shift = std::accumulate(values + level.first, values + level.last, 0.0);
  for (Index d = depth() - 1; d >= 0; --d) {
    if (d > 0)
      for (Level& parent : levels_[d - 1]) parent.shift = 0;
    for (Level& level : levels_[d]) {
      const double prior = with_prior ? level.mode : 0;
      level.solution = sds_[d] * level.shift - prior;
      if (d > 0)
        levels_[d - 1][level.parent].shift += (level.shift + sds_[d] * level.weight * prior) / level.pivot;
    }
  }
  for (Index d = 0; d < depth(); ++d)
    for (Level& level : levels_[d]) {
      const double inherited = d > 0 ? levels_[d - 1][level.parent].shift : 0;
      level.solution = (level.solution - sds_[d] * level.weight * inherited) / level.pivot;
      level.shift = inherited + sds_[d] * level.solution;
    }
}

void NestedLevels::solve(const double* values, double* shifts) {
  solve_levels(values, /*with_prior=*/false);
  for (const Level& level : levels_.back()) std::fill(shifts + level.first, shifts + level.last, level.shift);
}

// Takes Newton's step, and returns the most that it would have moved a row. A weight changes by a factor of
// at most exp(c) when the log-odds change by c. So if a step moves no row by more than c, the share log(1 +
// c) / c of it is sure to raise the posterior (Bach, 2010, Self-concordant analysis for logistic regression).
double NestedLevels::take_step(Tile& tile) {
  constexpr double kWholeStep = 0.5;  // up to which the whole step is as sure
  const std::vector<Level>&outermost = levels_.front(), &innermost = levels_.back();
  double largest = 0;
  step_shares_.clear();
  auto inner = innermost.begin();
  for (const Level& outer : outermost) {
    double change = 0;
    for (; inner != innermost.end() && inner->first < outer.last; ++inner)
      change = std::max(change, std::abs(inner->shift));
    step_shares_.push_back(change <= kWholeStep ? 1 : std::log1p(change) / change);
    largest = std::max(largest, change);
  }
  for (Index d = 0; d < depth(); ++d) {
    Index outer = 0;
    for (Level& level : levels_[d]) {
      while (outermost[outer].last <= level.first) ++outer;
      level.mode += step_shares_[outer] * level.solution;
      if (d + 1 < depth()) continue;
      const double shift = step_shares_[outer] * level.shift;
      for (Index i = level.first; i < level.last; ++i) tile.eta[i] += shift;
    }
  }
  return largest;
}

double NestedLevels::find_modes(Tile& tile, double tolerance) {
  constexpr int kMostSteps = 2000;
  find_levels(tile);
  double deviance = 0, change = kInfinity;
  for (int steps = 0;; ++steps) {
    deviance = weigh_as_independent(tile, /*keep_means=*/true);
    factorise(tile);
    if (change <= tolerance) break;
    if (steps == kMostSteps || !std::isfinite(deviance)) return kNaN;
    if (tile.rows > 4096) poll_interrupt();
    solve_levels(tile.residual, /*with_prior=*/true);
    change = take_step(tile);
  }
  for (const std::vector<Level>& levels : levels_)
    for (const Level& level : levels) deviance += level.mode * level.mode;
  return deviance;
}

double NestedLevels::log_determinant() const {
  double sum = 0;
  for (const std::vector<Level>& levels : levels_)
    for (const Level& level : levels) sum += std::log(level.pivot);
  return sum;
}

}  // namespace fastlogit
