#include "random/quadrature.hpp"

#include <numeric>

#include "pass/cross_products.hpp"
#include "random/nested_levels.hpp"

namespace fastlogit::passes {
namespace {

// Rows of a tile at the modes. Its `mu` has been turned into the odds.
LevelRows rows_of(const Tile& tile, Index first, Index count) {
  return {tile.eta + first, tile.mu + first, tile.y + first, tile.prior + first, count};
}

// The nodes of one level, and the posterior probability of each.
class Nodes {
 public:
  // Returns the log of the level's likelihood. The tile's log-odds are those at the mode.
  double place(const Tile& tile, const NestedLevels::Level& level, double sd) {
    // At these spacings the sum over every other node is within the check's tolerance: for a normal
    // posterior, in its standard deviations, and for a step, in log-odds.
    constexpr double kPosteriorSpacing = 0.62, kLogOddsSpacing = 0.4;
    constexpr double kCheck = 3e-5;  // halving the spacing squares the error, or better
    constexpr int kMostHalvings = 8;
    double spacing = std::min(kPosteriorSpacing / std::sqrt(level.pivot), kLogOddsSpacing / sd);
    for (int halvings = 0; halvings <= kMostHalvings; ++halvings, spacing /= 2) {
      const double peak = cover(tile, level, sd, spacing);
      double sums[2] = {};
      for (Index k = 0; k < count(); ++k) {
        probabilities[k] = std::exp(probabilities[k] - peak);
        sums[k % 2] += probabilities[k];
      }
      const double total = sums[0] + sums[1];
      if (!(std::abs(sums[0] - sums[1]) <= kCheck * total)) continue;
      scale(probabilities, 1 / total);
      constexpr double kRootOfTwoPi = 2.5066282746310002;
      return peak + std::log(total * spacing / kRootOfTwoPi);
    }
    return kNaN;
  }

  Index count() const { return length(values); }

  Vector values;  // of u
  Vector shifts;  // of the log-odds, from those at the mode
  Vector probabilities;

 private:
  // Adds strips of nodes outwards from the mode, with log f in `probabilities`, and returns the greatest.
  // Since log f is concave, once it is negligible at an end it is so beyond.
  double cover(const Tile& tile, const NestedLevels::Level& level, double sd, double spacing) {
    // The information loses a factor of the pivot to cancellation, so a large level needs longer tails.
    const double negligible = 23 + std::log(level.pivot);
    values.clear();
    shifts.clear();
    probabilities.clear();
    const auto add_strip = [&](Index strip) {
      for (Index k = 0; k < kNodeStrip; ++k) {
        const double distance =
            spacing * (static_cast<double>(strip * kNodeStrip + k) - (kNodeStrip - 1) / 2.0);
        values.push_back(level.mode + distance);
        shifts.push_back(sd * distance);
      }
      const Index first = length(probabilities);
      probabilities.resize(count());
      tile.kernel.node_losses(rows_of(tile, level.first, level.last - level.first), &shifts[first],
                              &probabilities[first]);
      for (Index k = first; k < count(); ++k)
        probabilities[k] = -probabilities[k] - values[k] * values[k] / 2;
    };
    add_strip(0);
    const double peak = *std::max_element(probabilities.begin(), probabilities.end());
    double lowest = probabilities.front();
    for (Index strip = 1; probabilities.back() > peak - negligible; ++strip) add_strip(strip);
    for (Index strip = -1; lowest > peak - negligible; --strip) {
      add_strip(strip);
      lowest = probabilities[count() - kNodeStrip];
    }
    return peak;
  }
};

// The score of one level's rows at each node. Only the columns that those rows touch get a row of the table,
// so a factor with many levels costs little.
class NodeScores {
 public:
  explicit NodeScores(const Shape& shape) : dense_(shape.dense()), slots_(shape.levels(), -1) {}

  // Makes room, with zeros. The rows of the table are the dense columns, the standard deviation, and the
  // rest.
  void begin(const Tile& tile, const NestedLevels::Level& level, Index nodes) {
    for (Index entry : entries_) slots_[entry] = -1;
    entries_.clear();
    for (Index i = level.first; i < level.last && !slots_.empty(); ++i)
      tile.for_each_entry(i, [&](Index entry, double) {
        if (slots_[entry] >= 0) return;
        slots_[entry] = static_cast<std::int32_t>(rows());
        entries_.push_back(entry);
      });
    nodes_ = nodes;
    shared_.clear();
    table_.assign(round_up(rows(), kNodeStrip) * nodes, 0.0);
  }

  // Adds x times the residuals, which have a row of nodes for each of `count` rows from `first`.
  void add(Tile& tile, Index first, Index count, const double* residuals) {
    Columns x = tile.dense();
    x.values += first;
    x.rows = count;
    x.count = dense_;
    tile.kernel.node_scores(x, residuals, nodes_, table_.data());
    for (Index i = 0; i < count && !entries_.empty(); ++i)
      tile.for_each_entry(first + i, [&](Index entry, double value) {
        add_scaled(&table_[slots_[entry] * nodes_], value, residuals + i * nodes_, nodes_);
      });
  }

  // The scores of the standard deviation follow from those of the constant.
  void add_sd_scores(const Nodes& nodes) {
    for (Index k = 0; k < nodes_; ++k) table_[dense_ * nodes_ + k] = table_[k] * nodes.values[k];
  }

  // In a level with very many trials, the mean information and the scores' variance are both huge, and their
  // difference would be lost. The integral is the same if u is measured from a mode that moves with the
  // parameters. That takes h / c times the score of u from each score, and h h' / c from the information,
  // where c is the mean information about u and h is that shared with u. The variance that is left is small.
  void follow_the_mode(Tile& tile, const NestedLevels::Level& level, const Nodes& nodes, double sd) {
    const Index first = level.first, count = level.last - first;
    const double* probabilities = nodes.probabilities.data();
    shared_.assign(rows(), 0.0);
    for (Index j = 0; j < dense_; ++j)
      shared_[j] = sd * dot(tile.column(j) + first, tile.weight + first, count);
    shared_[dense_] = sd * std::accumulate(tile.spare + first, tile.spare + level.last, 0.0) -
                      dot(table_.data(), probabilities, nodes_);
    for (Index i = first; i < level.last && !entries_.empty(); ++i)
      tile.for_each_entry(
          i, [&](Index entry, double value) { shared_[slots_[entry]] += sd * value * tile.weight[i]; });
    const double own = 1 + sd * shared_[0];
    Vector u_scores(nodes_);
    for (Index k = 0; k < nodes_; ++k) u_scores[k] = sd * table_[k] - nodes.values[k];
    for (Index j = 0; j < rows(); ++j)
      add_scaled(&table_[j * nodes_], -shared_[j] / own, u_scores.data(), nodes_);
    const double mean_u_score = dot(u_scores.data(), probabilities, nodes_);
    add_scaled(tile.residual + first, -sd * mean_u_score / own, tile.weight + first, count);
    scale(shared_, 1 / std::sqrt(own));
  }

  // Adds the scores' posterior variance to a square with the standard deviation last, at or below its
  // diagonal or mirrored there. Returns the mean score of the standard deviation.
  double add_variance(const Tile& tile, const Nodes& nodes, double* square, Index side) {
    const double sd_score = dot(&table_[dense_ * nodes_], nodes.probabilities.data(), nodes_);
    roots_.resize(nodes_);
    for (Index k = 0; k < nodes_; ++k) roots_[k] = std::sqrt(nodes.probabilities[k]);
    places_.resize(rows());
    for (Index j = 0; j < rows(); ++j) {
      double* scores = &table_[j * nodes_];
      const double mean = dot(scores, nodes.probabilities.data(), nodes_);
      for (Index k = 0; k < nodes_; ++k) scores[k] = (scores[k] - mean) * roots_[k];
      if (j < dense_) places_[j] = tile.column_of_dense(j);
      if (j == dense_) places_[j] = side - 1;
      if (j > dense_) places_[j] = tile.layout.first_level() + entries_[j - dense_ - 1];
    }
    for (Index start = 0; start < rows(); start += kNodeStrip) {
      const Index below = rows() - start;
      products_.assign(below * kNodeStrip, 0.0);
      const double* strip = &table_[start * nodes_];
      tile.kernel.dots(strip, below, strip, nodes_, nodes_, products_.data());
      for (Index i = 0; i < below; ++i)
        for (Index j = 0; j <= std::min(i, kNodeStrip - 1); ++j)
          square[places_[start + i] * side + places_[start + j]] += products_[i * kNodeStrip + j];
    }
    for (Index i = 0; i < length(shared_); ++i)
      for (Index j = 0; j <= i; ++j) square[places_[i] * side + places_[j]] += shared_[i] * shared_[j];
    return sd_score;
  }

 private:
  Index rows() const { return dense_ + 1 + length(entries_); }

  const Index dense_;
  Index nodes_ = 0;
  std::vector<std::int32_t> slots_;  // for each level and sparse column: its row of the table, or -1
  Indices entries_, places_;
  Vector table_, roots_, products_;
  Vector shared_;  // h over the root of c, if this level follows its mode
};

class QuadratureTally : public Tally<Derivatives> {
 public:
  QuadratureTally(const Shape& shape, const Quadrature& request)
      : Tally(CostPerRow::quadratic),
        request_(request),
        sds_{request.sd},
        side_(shape.columns() + 1),
        levels_(sds_),
        scores_(shape),
        with_sd_(shape, tables),
        // By the time it is called, the tile has the posterior means of the residuals and the weights.
        of_means_(tally_information(shape, [](Tile&) { return 0.0; })) {
    repeats = 8;
    other_size = of_means_->tables.size();
  }

  void add(Tile& tile) override {
    constexpr double kModeTolerance = 0.05;  // the nodes need only be near it
    tile.predict(request_.coefficients);
    if (std::isnan(levels_.find_modes(tile, kModeTolerance))) {
      *tables[deviance_] = kNaN;
      return;
    }
    for (Index i = 0; i < tile.rows; ++i) tile.mu[i] /= tile.one_minus_mu[i];
    std::fill_n(tile.spare, tile.padded_rows, 0.0);
    for (const NestedLevels::Level& level : levels_.at(0)) add_level(tile, level);
    std::swap_ranges(tile.residual, tile.residual + tile.padded_rows, tile.spare);
    with_sd_.add(tile);
    std::copy_n(tile.spare, tile.padded_rows, tile.residual);
    of_means_->tables.allocate();
    of_means_->add(tile);
  }

  void absorb(AnyTally& other) override {
    Tally<Derivatives>& theirs = *static_cast<QuadratureTally&>(other).of_means_;
    of_means_->tables.allocate();
    of_means_->tables.absorb(theirs.tables, 0, 1);
    of_means_->absorb(theirs);
  }

  Derivatives finish() override {
    of_means_->tables.allocate();
    const Derivatives means = of_means_->finish();
    const Vector with_sd = with_sd_.unpack();
    const Index last = side_ - 1;
    Derivatives sums{*tables[deviance_], means.gradient, Matrix(side_, side_), {}};
    sums.gradient.push_back(*tables[sd_score_]);
    const double* variance = tables[score_variance_];
    for (Index i = 0; i < side_; ++i)
      for (Index j = 0; j <= i; ++j) {
        const double mean = i < last   ? means.information(i, j)
                            : j < last ? with_sd[j]
                                       : *tables[sd_information_];
        sums.information(i, j) = mean - variance[i * side_ + j] - (i == j ? 0 : variance[j * side_ + i]);
      }
    mirror_lower_triangle(sums.information);
    return sums;
  }

 private:
  // Leaves the posterior means of each row's residual and weight in the tile, and that of its weight times u
  // in the spare vector.
  void add_level(Tile& tile, const NestedLevels::Level& level) {
    const double log_likelihood = nodes_.place(tile, level, request_.sd);
    *tables[deviance_] -= 2 * log_likelihood;
    if (std::isnan(log_likelihood)) return;
    const Index count = nodes_.count();
    scores_.begin(tile, level, count);
    residuals_.resize(kNodeRows * count);
    for (Index i = level.first; i < level.last; i += kNodeRows) {
      const Index rows = std::min(kNodeRows, level.last - i);
      *tables[sd_information_] += tile.kernel.node_residuals(
          rows_of(tile, i, rows),
          {nodes_.values.data(), nodes_.shifts.data(), nodes_.probabilities.data(), count},
          {residuals_.data(), tile.residual + i, tile.weight + i, tile.spare + i});
      scores_.add(tile, i, rows, residuals_.data());
      if (rows * count > 1 << 14 || i - level.first > 1 << 14) poll_interrupt();
    }
    scores_.add_sd_scores(nodes_);
    constexpr double kLargePivot = 1000;  // which is the factor that would be lost to cancellation
    if (level.pivot > kLargePivot) scores_.follow_the_mode(tile, level, nodes_, request_.sd);
    *tables[sd_score_] += scores_.add_variance(tile, nodes_, tables[score_variance_], side_);
  }

  const Quadrature& request_;
  const Vector sds_;
  const Index side_;
  NestedLevels levels_;
  Nodes nodes_;
  NodeScores scores_;
  Vector residuals_;
  GradientTables with_sd_;  // the columns' mean information with the standard deviation
  std::unique_ptr<Tally<Derivatives>> of_means_;
  const Index deviance_ = tables.reserve(1), sd_score_ = tables.reserve(1),
              sd_information_ = tables.reserve(1);
  const Index score_variance_ = tables.reserve(side_ * side_);
};

}  // namespace

std::unique_ptr<Tally<Derivatives>> Quadrature::tally(const Shape& shape) const {
  shape.check_coefficients(coefficients);
  require(sd >= 0 && std::isfinite(sd) && !shape.layout.cells,
          "quadrature needs a standard deviation, and no cells");
  return std::make_unique<QuadratureTally>(shape, *this);
}

}  // namespace fastlogit::passes
