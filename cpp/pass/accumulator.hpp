// Runs one pass over any number of blocks, on threads.
//
// Rows are dealt to the threads by a fixed rule and their tallies are added in a fixed order, so the same
// input and thread count give the same bits.
#pragma once

#include "pass/pass.hpp"

namespace fastlogit {

class Accumulator {
 public:
  // The layout and the pass must outlive it.
  Accumulator(const Layout& layout, const Pass& pass, int threads);
  void add(const std::vector<Rows>& rows, bool are_the_last = false);
  Answers finish();

 private:
  struct Worker {
    std::optional<Tile> tile;  // made when the first block shows how the data are stored
    std::vector<std::unique_ptr<AnyTally>> tallies;
  };
  Index tile_rows(const Block& block) const;
  Worker& worker(int share);
  void work(Worker& worker, const std::vector<Rows>& rows, int shares) const;

  const Shape shape_;
  const Pass& pass_;
  CostPerRow highest_cost_;  // of any request
  double work_per_row_ = 0;
  Index tally_size_ = 0;
  std::vector<std::unique_ptr<Worker>> workers_;
};

}  // namespace fastlogit
