// Solves the absorbed factors' normal equations, by preconditioned conjugate gradients on the Schur
// complement of the first factor. Only absorption.cpp includes this.
//
// With the first factor's levels first, the factors' block of X'WX is [D B; B' C], where D is diagonal. The
// unknowns x are the levels of the later factors. For right sides (f, g), they solve
//   (C - B' inverse(D) B) x = g - B' inverse(D) f,
// and the first factor's values are then inverse(D) (f - B x). No matrix is formed: a product is one sweep
// over the combinations of levels. The preconditioner is the diagonal until that proves slow, and then an
// approximate Cholesky factor for each pair of factors (see laplacian.hpp). Several right sides are solved at
// once, and a `Lanes` holds a number for each.
#pragma once

#include <map>

#include "algebra/absorption.hpp"
#include "algebra/sides.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {

// What one solve leaves for the next.
struct Absorption::Cache {
  // A preconditioner for one pair of factors. If `first` is 0, its graph joins those levels of `second` that
  // share a level of factor 0. Otherwise it joins the levels of the two factors that occur together.
  struct Factor {
    Index first, second;
    Laplacian laplacian;
  };

  std::shared_ptr<const Combinations> combinations;
  int threads;
  Indices offsets;  // of each later factor's levels among the unknowns, and then their number

  std::vector<Factor> factors;
  bool uses_factors = false;  // whether those preconditioners are in use, and not only the diagonal
  // If the first step of the last conjugate gradients nearly solved the system, this is its length, which the
  // next solve tries first. Otherwise it is 0.
  double sure_step = 0;

  // Each unknown's connected group, and the combinations that had no weight when those were found. The
  // initial -1 matches no real list, so the first solve always finds the groups.
  std::vector<Code> groups;
  Indices weightless{-1};

  std::map<Index, Vector> solutions;  // each column's last solution, from which its next solve starts
  std::vector<Sides> partial_sums;    // working space for each thread

  // The last projection that was not damped, with the pass, columns and tolerance that it was made for.
  Index pass = -1;
  Indices columns;
  double tolerance = 0;
  std::shared_ptr<Projection> projection;
};

// The equations at one set of weights. A Newton step is damped by raising the diagonal to `least_diagonal`,
// which is otherwise empty.
class Absorption::System {
 public:
  System(Cache& cache, const Derivatives& sums, const Vector& least_diagonal)
      : cache_(cache),
        combinations_(*cache.combinations),
        weights_(sums.by_combination),
        first_levels_(combinations_.levels()[0]),
        unknowns_(cache.offsets.back()),
        reciprocals_(first_levels_ + unknowns_),
        raised_(least_diagonal.empty() ? 0 : unknowns_) {
    require(length(weights_) == combinations_.size() && sums.cells_by_columns.rows == length(reciprocals_),
            "the sums do not fit the absorbed factors");
    for_each_range(length(reciprocals_), 6 * kFetch, cache.threads, [&](Index first, Index last) {
      for (Index c = first; c < last; ++c) {
        const double own = sums.cells_by_columns(c, 0),
                     diagonal = raised_.empty() ? own : std::max(own, least_diagonal[c]);
        if (diagonal > 0) reciprocals_[c] = 1 / diagonal;
        if (c >= first_levels_ && diagonal > own) raised_[c - first_levels_] = diagonal - own;
      }
    });
    find_groups();
  }

  Index first_levels() const { return first_levels_; }
  Index unknowns() const { return unknowns_; }

  // Solves for `x`, which holds the start, and returns whether that converged. `right(cell, out)` writes a
  // cell's right sides. The size of a residual r is the sum of r^2 / diagonal. A side is solved once that is
  // at most `absolute`, or `relative` times its size at the start. The first factor's solution is left in
  // `top`, in rows `stride` apart, and the true residual in `residual`.
  template <class Right>
  bool solve(const Right& right, double* top, Index stride, Sides& x, Sides& residual, Lanes absolute,
             const Lanes& relative) {
    const auto find_residual = [&] {
      sweep(x, residual, top, stride, [&](Index first, Index last) {
        for (Index k = first; k < last; ++k) right(k, top + k * stride);
      });
      for (Index k = 0; k < unknowns_; ++k) {
        Lanes own;
        right(first_levels_ + k, own.data());
        for (int j = 0; j < kSides; ++j) residual[k][j] = own[j] - residual[k][j];
      }
      centre_groups(residual);
      return dots(residual, residual, reciprocals_.data() + first_levels_);
    };
    Lanes sizes = find_residual();
    for (int j = 0; j < kSides; ++j) absolute[j] = std::max(absolute[j], relative[j] * sizes[j]);
    // In a balanced panel, one step of a known length solves the system. Trying the last solve's length saves
    // the product that conjugate gradients would need to find it.
    if (const double needed = excess_ratio(sizes, absolute);
        cache_.sure_step > 0 && needed > 1 && needed < 1 / kSureGain) {
      Sides z(unknowns_);
      precondition(residual, z);
      combine(x, all(1), all(cache_.sure_step), z);
      sizes = find_residual();
      if (excess_ratio(sizes, absolute) > 1) cache_.sure_step = 0;
    }
    // The recurrence drifts from the true residual, so only that one can end the solve.
    for (int steps = 0, rounds = 0; excess_ratio(sizes, absolute) > 1; sizes = find_residual())
      if (steps >= kMostSteps || ++rounds > kMostRounds || !iterate(x, residual, sizes, absolute, steps)) {
        find_residual();
        return false;
      }
    return true;
  }

  // Multiplies the factors' whole block of X'WX, the first factor included, by a value for each cell.
  Vector multiply(const double* cells) const {
    Vector result(first_levels_ + unknowns_);
    combinations_.for_each(0, [&](Index i, Code level) {
      const auto place = [&](Index f) {
        return f ? first_levels_ + cache_.offsets[f - 1] + combinations_.others(i)[f - 1] : level;
      };
      double sum = 0;
      for (Index f = 0; f < combinations_.factors(); ++f) sum += cells[place(f)];
      for (Index f = 0; f < combinations_.factors(); ++f) result[place(f)] += weights_[i] * sum;
    });
    return result;
  }

 private:
  // The diagonal preconditioner is given up unless kDiagonalPatience steps shrink the residual's norm to
  // kDiagonalGain of what it was.
  static constexpr int kDiagonalPatience = 6;
  static constexpr double kDiagonalGain = 0.1;
  // A preconditioner that was factorised at other weights is factorised again after this many steps.
  static constexpr int kFactorPatience = 40;
  // A first step that shrinks the residual's size to this share is remembered as `sure_step`.
  static constexpr double kSureGain = 1e-4;
  static constexpr int kMostSteps = 3000;
  // A factor with at most this many levels converges quickly with the diagonal alone.
  static constexpr Index kFewLevels = 50;
  static constexpr int kMostRounds = 6;  // runs of conjugate gradients, each from the true residual

  // The largest ratio of a residual's size to its limit, or 0 if all are within their limits.
  static double excess_ratio(const Lanes& sizes, const Lanes& limits) {
    double worst = 0;
    for (int j = 0; j < kSides; ++j)
      if (!(sizes[j] <= limits[j]))
        worst = std::max(worst, std::isnan(sizes[j]) ? kInfinity : sizes[j] / limits[j]);
    return worst;
  }

  // Runs conjugate gradients until they converge, or until they are so slow that a better preconditioner is
  // made, with which the caller starts again. Returns false if they break down.
  bool iterate(Sides& x, Sides& residual, Lanes sizes, const Lanes& limits, int& steps) {
    Sides z(unknowns_), direction(unknowns_), product(unknowns_);
    Lanes previous{}, step_lengths{}, beta{};
    double earlier = excess_ratio(sizes, limits);
    for (int step = 1; steps < kMostSteps; ++step, ++steps) {
      precondition(residual, z);
      const Lanes current = dots(residual, z);
      for (int j = 0; j < kSides; ++j) beta[j] = previous[j] > 0 ? current[j] / previous[j] : 0;
      combine(direction, beta, all(1), z);
      sweep(direction, product, nullptr, 0, nullptr);
      centre_groups(product);
      const Lanes curvature = dots(direction, product);
      for (int j = 0; j < kSides; ++j)
        step_lengths[j] = sizes[j] > limits[j] && curvature[j] > 0 ? current[j] / curvature[j] : 0;
      if (step_lengths == Lanes{}) return false;
      combine(x, all(1), step_lengths, direction);
      for (double& each : step_lengths) each = -each;
      combine(residual, all(1), step_lengths, product);
      previous = current;
      sizes = dots(residual, residual, reciprocals_.data() + first_levels_);
      const double left = excess_ratio(sizes, limits);
      if (step == 1)
        cache_.sure_step =
            left < kSureGain * earlier ? -*std::min_element(step_lengths.begin(), step_lengths.end()) : 0;
      if (left <= 1) break;
      if (step % (cache_.uses_factors ? kFactorPatience : kDiagonalPatience) || has_factorised_) continue;
      if (cache_.uses_factors || left > kDiagonalGain * kDiagonalGain * std::exchange(earlier, left)) {
        factorise();
        return true;
      }
    }
    return true;
  }

  // Sets `out` to B'u + C v, where u = inverse(D) (f - B v), and leaves u in `top` unless that is null.
  // `load` fills `top` with f for a range of the first factor's levels. Without it f is 0, and `out` is the
  // Schur complement times v.
  void sweep(const Sides& v, Sides& out, double* top, Index stride,
             const std::function<void(Index, Index)>& load) {
    constexpr Index kBatch = 512;  // levels, whose right sides stay in cache
    const Indices& starts = combinations_.starts();
    const int shares = threads_for(20.0 * combinations_.size() * combinations_.factors(), cache_.threads);
    cache_.partial_sums.resize(shares);
    const auto boundary = [&](int share) -> Index {
      if (share == shares) return first_levels_;
      return std::lower_bound(starts.begin(), starts.end(), combinations_.size() / shares * share) -
             starts.begin();
    };
    parallel_for(shares, [&](int share) {
      Sides& sums = share ? cache_.partial_sums[share] : out;
      if (sums.levels == unknowns_) {
        sums.clear();
      } else {
        sums = Sides(unknowns_);
      }
      for (Index first = boundary(share), end = boundary(share + 1); first < end; first += kBatch) {
        if (first % (64 * kBatch) < kBatch) poll_interrupt();
        const Index last = std::min(first + kBatch, end);
        if (load) load(first, last);
        kernels().sweep({starts.data(), combinations_.others(0), combinations_.factors() - 1,
                         cache_.offsets.data(), weights_.data(), reciprocals_.data()},
                        first, last, v[0], top, stride, sums[0]);
      }
    });
    for_each_range(unknowns_, kFetch * kSides * (shares - 1), shares, [&](Index first, Index last) {
      for (int share = 1; share < shares; ++share)
        add_scaled(out[first], 1, cache_.partial_sums[share][first], (last - first) * kSides);
    });
    for (Index k = 0; k < length(raised_); ++k) add_scaled(out[k], raised_[k], v[k], kSides);
  }

  // Finds the groups of each later factor's levels that are connected through the first factor. The system is
  // singular along them: a constant added to a group can be subtracted from the first factor's levels.
  // Rounding errors would grow in those directions, so centre_groups removes them.
  void find_groups() {
    const auto weightless_in = [weights = weights_.data()](Index first, Index last) {
      Indices found;
      for (Index i = first; i < last; ++i)
        if (!(weights[i] > 0)) found.push_back(i);
      return found;
    };
    Indices weightless = reduce_ranges(
        length(weights_), kFetch, cache_.threads, weightless_in,
        [](Indices& found, const Indices& next) { found.insert(found.end(), next.begin(), next.end()); });
    if (weightless != cache_.weightless) {
      cache_.weightless = std::move(weightless);
      cache_.groups.clear();
      for (Index f = 1, count = 0; f < combinations_.factors(); ++f) {
        const std::vector<Code> found =
            combinations_.components(0, f, cache_.weightless.empty() ? nullptr : weights_.data());
        for (auto group = found.begin() + first_levels_; group != found.end(); ++group)
          cache_.groups.push_back(*group < 0 ? -1 : static_cast<Code>(count + *group));
        count += *std::max_element(found.begin(), found.end()) + 1;
      }
      cache_.uses_factors = false;
    }
    group_weights_.resize(*std::max_element(cache_.groups.begin(), cache_.groups.end()) + 1);
    for (Index k = 0; k < unknowns_; ++k)
      if (cache_.groups[k] >= 0) group_weights_[cache_.groups[k]] += 1 / reciprocals_[first_levels_ + k];
  }

  // Makes a residual add up to 0 in each group, by subtracting the group's total in proportion to the levels'
  // weights. From a solution it subtracts each group's weighted mean, which is the transposed projection.
  void centre_groups(Sides& values, bool is_residual = true) const {
    Sides totals(length(group_weights_));
    const auto share = [&](Index k) {
      return 1 / (reciprocals_[first_levels_ + k] * group_weights_[cache_.groups[k]]);
    };
    for (Index k = 0; k < unknowns_; ++k)
      if (cache_.groups[k] >= 0)
        add_scaled(totals[cache_.groups[k]], is_residual ? 1 : share(k), values[k], kSides);
    for (Index k = 0; k < unknowns_; ++k)
      if (cache_.groups[k] >= 0)
        add_scaled(values[k], is_residual ? -share(k) : -1, totals[cache_.groups[k]], kSides);
  }

  // Sets z to an approximate solution for this residual.
  void precondition(const Sides& residual, Sides& z) const {
    for (Index k = 0; k < unknowns_; ++k)
      for (int j = 0; j < kSides; ++j) z[k][j] = reciprocals_[first_levels_ + k] * residual[k][j];
    if (!cache_.uses_factors) return;
    const Indices &levels = combinations_.levels(), &offsets = cache_.offsets;
    for (const auto& [first, second, laplacian] : cache_.factors) {
      // Two factors' block of X'WX is a graph's Laplacian once the signs of one factor are reversed.
      const Index before = first ? levels[first] : 0;
      Sides values(before + levels[second]);
      if (first) add_scaled(values[0], -1, residual[offsets[first - 1]], before * kSides);
      std::copy_n(residual[offsets[second - 1]], levels[second] * kSides, values[before]);
      laplacian.solve(values[0], kSides);
      if (first) add_scaled(z[offsets[first - 1]], -1, values[0], before * kSides);
      // A pair with the first factor replaces the diagonal preconditioner, except at a damped level.
      for (Index k = 0; k < levels[second] && !first; ++k)
        if (raised_.empty() || raised_[offsets[second - 1] + k] == 0)
          std::fill_n(z[offsets[second - 1] + k], kSides, 0.0);
      add_scaled(z[offsets[second - 1]], 1, values[before], levels[second] * kSides);
    }
    centre_groups(z, false);
  }

  // Makes a preconditioner for each pair of large factors. Eliminating a level of the first factor connects
  // all the levels that occur with it, which are gathered in `star`.
  void factorise() {
    const Indices &levels = combinations_.levels(), &starts = combinations_.starts();
    const double budget = 2.0 * combinations_.size() + 1e6;
    cache_.factors.clear();
    for (Index second = 1; second < length(levels); ++second)
      for (Index first = 0; first < second; ++first)
        if (std::min(levels[first], levels[second]) > kFewLevels)
          cache_.factors.push_back(
              {first, second, Laplacian((first ? levels[first] : 0) + levels[second], budget)});
    for (auto& [first, second, laplacian] : cache_.factors) {
      std::vector<Laplacian::Edge> star;
      for (Index k = 0; k < first_levels_; ++k) {
        if (k % 4096 == 0) poll_interrupt();
        star.clear();
        for (Index i = starts[k]; i < starts[k + 1]; ++i) {
          const Code* others = combinations_.others(i);
          if (first)
            laplacian.connect(others[first - 1], static_cast<Code>(levels[first]) + others[second - 1],
                              weights_[i]);
          if (!first && weights_[i] > 0) star.push_back({others[second - 1], weights_[i]});
        }
        laplacian.connect_all(star);
      }
      laplacian.factorise();
    }
    cache_.uses_factors = has_factorised_ = true;
  }

  Cache& cache_;
  const Combinations& combinations_;
  const UnfilledVector& weights_;
  const Index first_levels_, unknowns_;
  Vector reciprocals_;  // of the diagonal, for all the cells
  Vector raised_;       // what damping adds to the unknowns' diagonal
  Vector group_weights_;
  bool has_factorised_ = false;
};

}  // namespace fastlogit
