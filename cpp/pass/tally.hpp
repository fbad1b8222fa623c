// One thread's running sums for one request, laid out for fast updates rather than for algebra.
#pragma once

#include "pass/tile.hpp"

namespace fastlogit {

class Tally {
 public:
  Tally(const Layout& layout, Index derived_columns, const Request& request);

  Index size() const { return size_; }  // in doubles; they are allocated at first use, by the using thread
  void add(Tile& tile, const Block& block, bool last_use);

  // Adds the other's tables over part `share` of `shares`, and with share 0 everything else.
  void absorb(const Tally& other, int share, int shares);
  void allocate();
  Sums finish();

 private:
  void add_totals(Tile& tile, const Block& block);
  void add_margins(Tile& tile);
  void weigh_rows(Tile& tile, const Block& block);
  void add_level_gradient(Tile& tile);
  void add_level_information(Tile& tile);
  void add_level_pairs(Tile& tile);
  void add_cluster_scores(Tile& tile);
  void unpack_information();
  double* table(Index start) { return tables_.data() + start; }
  Index column_of_dense(Index j) const { return j <= layout_.numeric ? j : j + levels_; }

  const Layout& layout_;
  const Request& request_;
  const Index dense_, side_, levels_, width_;
  bool has_information_;
  Sums sums_;

  // The tables share one allocation. A level's or cell's row holds its sums with the dense columns, then its
  // gradient; a cell's goes on with its sums with every level. Pairs of levels form a ragged lower triangle.
  Buffer tables_, rows_;
  bool allocated_ = false;
  Index size_ = 0, gradient_ = 0, gram_ = 0, by_level_ = 0, by_cell_ = 0, pairs_ = 0, by_cluster_ = 0;
  Index cell_width_ = 0;
  Indices pair_rows_;
  std::vector<Target> targets_;
  std::size_t combine_at_ = 1 << 16;
};

}  // namespace fastlogit
