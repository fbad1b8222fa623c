// Runs one pass over any number of blocks, on threads.
//
// Rows are dealt to the threads by a fixed rule and their tallies are added in a fixed order, so the same
// input and thread count give the same bits.
#pragma once

#include "pass/tally.hpp"

namespace fastlogit {

class Accumulator {
 public:
  // The layout and the pass must outlive it.
  Accumulator(const Layout& layout, const Pass& pass, int threads);
  void add(const std::vector<Rows>& rows);
  std::vector<Sums> finish();  // one for each request

 private:
  struct Worker {
    std::optional<Tile> tile;  // made when the first block shows how the data are stored
    std::vector<Tally> tallies;
  };
  Index tile_rows(const Block& block) const;
  Worker& worker(int share);
  void work(Worker& worker, const std::vector<Rows>& rows) const;

  const Layout& layout_;
  const Pass& pass_;
  bool reads_predictors_, linear_time_ = true;
  double work_per_row_ = 0;
  Index tally_size_ = 0;
  std::vector<std::unique_ptr<Worker>> workers_;
};

// Throw unless these fit the layout.
void check_basis(const Layout& layout, const Basis& basis);
void check_covariance(const Layout& layout, const Basis& basis, const Covariance& covariance);

}  // namespace fastlogit
