#include "pass/kinds/cluster_scores.hpp"

#include "pass/long_table.hpp"
#include "runtime/merge.hpp"

namespace fastlogit::passes {
namespace {

using CellScores = std::vector<ClusterScores::CellScore>;

// Sorts by key, and adds the scores of equal keys.
void combine(CellScores& scores, const CellScores& more = {}) {
  scores.insert(scores.end(), more.begin(), more.end());
  std::stable_sort(scores.begin(), scores.end(), [](const auto& a, const auto& b) { return a.key < b.key; });
  merge_equal_keys(scores, &ClusterScores::CellScore::key, &ClusterScores::CellScore::score);
}

class ClusterScoreTally : public Tally<ClusterScores::Sums> {
 public:
  ClusterScoreTally(const Shape& shape, const Vector& at)
      : Tally(CostPerRow::quadratic),
        shape_(shape),
        at_(at),
        by_cluster_(shape.layout.clusters, shape.columns()) {
    other_size = shape.layout.clusters * shape.columns();
  }

  void add(Tile& tile) override {
    tile.predict(at_);
    tile.weigh();
    const Layout& layout = shape_.layout;
    const Index width = shape_.columns();
    const Target to = by_cluster_.cover(tile.cluster, tile, shares);
    for (Index i = 0; i < tile.rows; ++i) {
      const double residual = tile.residual[i];
      if (residual == 0) continue;
      const Index cluster = tile.cluster.level[i];
      tile.add_row(i, residual, to.table + to.level[i] * width);
      if (layout.cells) cells_.push_back({cluster * layout.cells + tile.cells[0].level[i], residual});
    }
    if (cells_.size() < combine_at_) return;
    combine(cells_);
    combine_at_ = std::max(combine_at_, 2 * cells_.size());
  }

  void absorb(AnyTally& other) override {
    auto& theirs = static_cast<ClusterScoreTally&>(other);
    by_cluster_.absorb(theirs.by_cluster_);
    cells_.insert(cells_.end(), theirs.cells_.begin(), theirs.cells_.end());
  }

  ClusterScores::Sums finish() override {
    combine(cells_);
    UnfilledMatrix scores(shape_.layout.clusters, shape_.columns());
    by_cluster_.drain(
        [&](Index first, Index last) { std::fill(scores.row(first), scores.row(last), 0.0); },
        [&](Index cluster, const double* from) { add_scaled(scores.row(cluster), 1, from, scores.cols); });
    return {std::move(scores), std::move(cells_)};
  }

 private:
  const Shape shape_;
  const Vector& at_;
  LongTable by_cluster_;
  CellScores cells_;
  std::size_t combine_at_ = 1 << 16;
};

}  // namespace

void ClusterScores::Sums::operator+=(const Sums& other) {
  add_sums(columns.values, other.columns.values);
  combine(cells, other.cells);
}

std::unique_ptr<Tally<ClusterScores::Sums>> ClusterScores::tally(const Shape& shape) const {
  shape.check_coefficients(coefficients);
  require(shape.layout.clusters > 0, "there are no clusters");
  require(shape.layout.cell_levels.size() <= 1, "absorbed factors need their scores swept");
  return std::make_unique<ClusterScoreTally>(shape, coefficients);
}

}  // namespace fastlogit::passes
