// For a nested level, let m be the sum of its rows' weights in each crossed level, after the levels inside it
// are eliminated. Eliminating it takes sd^2 m m' / pivot from the crossed levels' information. Given the
// crossed effects b, the sum of its own and its ancestors' effects is then -g'b plus independent noise, where
//   g = (the parent's g + sd^2 m) / pivot,   and   the noise's variance = (the parent's / pivot + sd^2) /
//   pivot.
// Every posterior variance follows from these two recursions and the covariance C of b.
#include "random/laplace_pass.hpp"

#include <numeric>

#include "pass/cross_products.hpp"
#include "random/nested_levels.hpp"

namespace fastlogit::passes {
namespace {

using Level = NestedLevels::Level;

class LaplaceTally : public Tally<Laplace::Sums> {
 public:
  LaplaceTally(const Shape& shape, const Laplace& request)
      : Tally(request.wanted == Laplace::scores ? CostPerRow::linear : CostPerRow::quadratic),
        request_(request),
        factors_(length(request.crossed_levels)),
        size_(length(request.crossed_effects)),
        nested_(request.nested_sds),
        gradient_(shape, tables),
        slots_(size_, -1) {
    repeats = 4;
  }

  void add(Tile& tile) override {
    constexpr double kModeTolerance = 1e-7;  // of the last step, which squares it
    read_crossed_levels(tile);
    tile.predict(request_.coefficients);
    gather(tile.rows, request_.crossed_effects, tile.eta);
    *tables[deviance_] += nested_.find_modes(tile, kModeTolerance);
    *tables[log_determinant_] += nested_.log_determinant();
    scatter(tile.rows, tile.residual, tables[scores_]);
    if (request_.wanted == Laplace::scores) return;
    if (request_.wanted == Laplace::correction) return add_correction(tile);
    discount_weights(tile);
    if (request_.wanted == Laplace::information) return add_information(tile);
    find_variances(tile);
    if (request_.wanted == Laplace::gradient) add_gradient(tile);
    if (request_.wanted == Laplace::effects) scatter(tile.rows, tile.weight, tables[weights_]);
  }

  void absorb(AnyTally& other) override {
    const Vector& theirs = static_cast<LaplaceTally&>(other).effects_;
    effects_.insert(effects_.end(), theirs.begin(), theirs.end());
  }

  Laplace::Sums finish() override {
    const auto vector = [&](Index start, Index count) { return tables.matrix(start, 1, count).values; };
    return {*tables[deviance_],
            *tables[log_determinant_],
            vector(scores_, size_),
            tables.matrix(information_, side_, side_),
            gradient_.unpack(),
            vector(sd_gradient_, nested_.depth()),
            vector(adjusted_scores_, size_),
            vector(weights_, size_),
            std::move(effects_)};
  }

 private:
  // Of a nested level, in the terms above.
  struct Variances {
    double of_noise = 0, through_crossed = 0;  // the second is g'C g
  };

  const std::int32_t* levels_of(Index factor, Index rows) const { return &crossed_[factor * rows]; }

  void read_crossed_levels(const Tile& tile) {
    crossed_.resize(factors_ * tile.rows);
    std::int32_t before = 0;
    for (Index f = 0; f < factors_; ++f) {
      std::int32_t* levels = &crossed_[f * tile.rows];
      const auto count = static_cast<std::int32_t>(request_.crossed_levels[f]);
      tile.read_added(nested_.depth() + f, levels);
      for (Index i = 0; i < tile.rows; ++i) levels[i] = before + std::clamp(levels[i], 0, count - 1);
      before += count;
    }
  }

  // out += Z by_level
  void gather(Index rows, const Vector& by_level, double* out) const {
    for (Index f = 0; f < factors_; ++f)
      for (Index i = 0; i < rows; ++i) out[i] += by_level[levels_of(f, rows)[i]];
  }

  // by_level += Z' values
  void scatter(Index rows, const double* values, double* by_level) const {
    for (Index f = 0; f < factors_; ++f)
      for (Index i = 0; i < rows; ++i) by_level[levels_of(f, rows)[i]] += values[i];
  }

  // For each nested factor, what a row adds to its level's m: its weight over the pivots of the levels
  // inside.
  void discount_weights(const Tile& tile) {
    const Index depth = nested_.depth(), rows = tile.rows;
    discounted_.resize(depth * rows);
    std::copy_n(tile.weight, rows, &discounted_[(depth - 1) * rows]);
    for (Index d = depth - 1; d > 0; --d)
      for (const Level& level : nested_.at(d))
        for (Index i = level.first; i < level.last; ++i)
          discounted_[(d - 1) * rows + i] = discounted_[d * rows + i] / level.pivot;
  }

  // Lists the crossed levels that a nested one meets, in `met_` and in rising order, with its m.
  void collect(Index depth, const Level& level, Index rows) {
    for (std::int32_t each : met_) slots_[each] = -1;
    met_.clear();
    for (Index f = 0; f < factors_; ++f)
      for (Index i = level.first; i < level.last; ++i) {
        const std::int32_t each = levels_of(f, rows)[i];
        if (std::exchange(slots_[each], 0) < 0) met_.push_back(each);
      }
    std::sort(met_.begin(), met_.end());
    for (Index a = 0; a < length(met_); ++a) slots_[met_[a]] = static_cast<std::int32_t>(a);
    m_.assign(met_.size(), 0.0);
    for (Index f = 0; f < factors_; ++f)
      for (Index i = level.first; i < level.last; ++i)
        m_[slots_[levels_of(f, rows)[i]]] += discounted_[depth * rows + i];
  }

  void add_information(const Tile& tile) {
    double* information = tables[information_];
    const Index rows = tile.rows;
    for (Index f = 0; f < factors_; ++f)
      for (Index g = 0; g <= f; ++g)
        for (Index i = 0; i < rows; ++i)
          information[levels_of(f, rows)[i] * size_ + levels_of(g, rows)[i]] += tile.weight[i];
    for (Index d = 0; d < nested_.depth(); ++d)
      for (const Level& level : nested_.at(d)) {
        collect(d, level, rows);
        const double factor = request_.nested_sds[d] * request_.nested_sds[d] / level.pivot;
        for (Index a = 0; a < length(met_); ++a) {
          double* row = information + met_[a] * size_;
          const double multiple = factor * m_[a];
          for (Index b = 0; b <= a; ++b) row[met_[b]] -= multiple * m_[b];
        }
        if (length(met_) > 1000) poll_interrupt();
      }
  }

  void multiply_m_by_covariance() {
    covariance_times_m_.resize(met_.size());
    for (Index a = 0; a < length(met_); ++a) {
      const double* row = request_.crossed_covariance.row(met_[a]);
      const double own = m_[a];
      double sum = row[met_[a]] * own;
      for (Index b = 0; b < a; ++b) {
        const double entry = row[met_[b]];
        sum += entry * m_[b];
        covariance_times_m_[b] += entry * own;
      }
      covariance_times_m_[a] = sum;
    }
  }

  // Runs the recursions from the outermost factor inwards. Leaves each row's posterior variance of its
  // log-odds in `row_variances_`.
  void find_variances(const Tile& tile) {
    const Index rows = tile.rows;
    const Matrix& covariance = request_.crossed_covariance;
    with_g_.assign(rows, 0.0);  // z'C g, for each row's own crossed levels z
    with_m_.resize(rows);       // z'C m
    for (Index d = 0; d < nested_.depth(); ++d) {
      std::swap(variances_, of_parents_);
      variances_.clear();
      for (const Level& level : nested_.at(d)) {
        collect(d, level, rows);
        multiply_m_by_covariance();
        for (Index i = level.first; i < level.last; ++i) {
          with_m_[i] = 0;
          for (Index f = 0; f < factors_; ++f)
            with_m_[i] += covariance_times_m_[slots_[levels_of(f, rows)[i]]];
        }
        add_level_variances(tile, d, level, d > 0 ? of_parents_[level.parent] : Variances());
      }
    }
    row_variances_.resize(rows);
    for (Index k = 0; k < length(variances_); ++k) {
      const Level& level = nested_.at(nested_.depth() - 1)[k];
      for (Index i = level.first; i < level.last; ++i) {
        double variance = variances_[k].of_noise + variances_[k].through_crossed - 2 * with_g_[i];
        for (Index f = 0; f < factors_; ++f)
          for (Index g = 0; g <= f; ++g)
            variance += (f == g ? 1 : 2) * covariance(levels_of(f, rows)[i], levels_of(g, rows)[i]);
        row_variances_[i] = variance;
      }
    }
  }

  void add_level_variances(const Tile& tile, Index depth, const Level& level, const Variances& parent) {
    const double sd = request_.nested_sds[depth], square = sd * sd, pivot = level.pivot,
                 weight = level.weight;
    const Index count = level.last - level.first;
    const double m_with_m = dot(m_, covariance_times_m_);
    const double m_with_g = dot(&discounted_[depth * tile.rows + level.first], &with_g_[level.first], count);
    variances_.push_back(
        {(parent.of_noise / pivot + square) / pivot,
         (parent.through_crossed + 2 * square * m_with_g + square * square * m_with_m) / (pivot * pivot)});
    for (Index i = level.first; i < level.last; ++i) with_g_[i] = (with_g_[i] + square * with_m_[i]) / pivot;

    // The level's u is noise of variance 1 / pivot, less sd / pivot times the weighted sum of the other
    // effects.
    const double of_others =
        weight * weight * (parent.of_noise + parent.through_crossed) - 2 * weight * m_with_g + m_with_m;
    // Half the derivative of log det H, with W held, is the sum over levels of (1 - the variance of u) / sd.
    tables[sd_gradient_][depth] -= sd * (weight - of_others / pivot) / pivot;
    if (request_.wanted != Laplace::effects) return;
    const double variance = (1 + square * of_others / pivot) / pivot;
    effects_.insert(effects_.end(),
                    {static_cast<double>(depth), static_cast<double>(level.code), sd * level.mode,
                     sd * std::sqrt(variance),
                     std::accumulate(tile.weight + level.first, tile.weight + level.last, 0.0)});
  }

  // With t = w (1 - 2 mu) h / 2, the gradient is made of the adjusted residuals y - mu - t + w A v.
  // This is all of them but what comes of the crossed part of v.
  void add_gradient(Tile& tile) {
    pulls_.resize(tile.rows);
    for (Index i = 0; i < tile.rows; ++i) {
      pulls_[i] = tile.weight[i] * (tile.one_minus_mu[i] - tile.mu[i]) * row_variances_[i] / 2;
      tile.spare[i] = tile.residual[i];
    }
    add_adjusted_residuals(tile);
  }

  void add_correction(Tile& tile) {
    pulls_.assign(tile.rows, 0.0);
    gather(tile.rows, request_.crossed_correction, pulls_.data());
    for (Index i = 0; i < tile.rows; ++i) pulls_[i] *= -tile.weight[i];
    std::fill_n(tile.spare, tile.rows, 0.0);
    add_adjusted_residuals(tile);
  }

  // Takes `pulls_` from the residuals in tile.spare, adds back what the nested levels' modes absorb of them,
  // and sums the result.
  void add_adjusted_residuals(Tile& tile) {
    const Index rows = tile.rows;
    shifts_.resize(rows);
    nested_.solve(pulls_.data(), shifts_.data());
    for (Index i = 0; i < rows; ++i) tile.spare[i] += tile.weight[i] * shifts_[i] - pulls_[i];
    for (Index d = 0; d < nested_.depth(); ++d)
      for (const Level& level : nested_.at(d))
        tables[sd_gradient_][d] +=
            level.mode * std::accumulate(tile.spare + level.first, tile.spare + level.last, 0.0) -
            level.solution * std::accumulate(tile.residual + level.first, tile.residual + level.last, 0.0);
    std::copy_n(tile.spare, rows, tile.residual);
    scatter(rows, tile.residual, tables[adjusted_scores_]);
    gradient_.add(tile);
  }

  const Laplace& request_;
  const Index factors_, size_;  // the crossed factors, and all their levels
  const Index side_ = request_.wanted == Laplace::information ? size_ : 0;
  NestedLevels nested_;
  GradientTables gradient_;
  const Index deviance_ = tables.reserve(1), log_determinant_ = tables.reserve(1);
  const Index sd_gradient_ = tables.reserve(nested_.depth());
  const Index scores_ = tables.reserve(size_), adjusted_scores_ = tables.reserve(size_);
  const Index weights_ = tables.reserve(size_), information_ = tables.reserve(side_ * side_);
  std::vector<std::int32_t> crossed_;  // each row's level of each crossed factor, among all their levels
  std::vector<std::int32_t> slots_;    // for each crossed level: its place in `met_`, or -1
  std::vector<std::int32_t> met_;
  std::vector<Variances> variances_, of_parents_;
  Vector discounted_, m_, covariance_times_m_, with_g_, with_m_, row_variances_, shifts_, effects_;
  Vector pulls_;  // for each row: t, or minus w times the crossed part of A v
};

}  // namespace

void Laplace::Sums::operator+=(const Sums& other) {
  deviance += other.deviance;
  log_determinant += other.log_determinant;
  add_sums(crossed_scores, other.crossed_scores);
  add_sums(crossed_information.values, other.crossed_information.values);
  add_sums(gradient, other.gradient);
  add_sums(sd_gradient, other.sd_gradient);
  add_sums(crossed_adjusted_scores, other.crossed_adjusted_scores);
  add_sums(crossed_weights, other.crossed_weights);
  effects.insert(effects.end(), other.effects.begin(), other.effects.end());
}

std::unique_ptr<Tally<Laplace::Sums>> Laplace::tally(const Shape& shape) const {
  shape.check_coefficients(coefficients);
  const Index size = std::accumulate(crossed_levels.begin(), crossed_levels.end(), Index{0});
  require(!nested_sds.empty() && !shape.layout.cells, "random intercepts need a nested factor, and no cells");
  require(length(crossed_effects) == size && (wanted != correction || length(crossed_correction) == size) &&
              (wanted < gradient || (crossed_covariance.rows == size && crossed_covariance.cols == size)),
          "the crossed effects' shapes disagree");
  return std::make_unique<LaplaceTally>(shape, *this);
}

}  // namespace fastlogit::passes
