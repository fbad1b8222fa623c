// Answers the passes of a small fit from rows that are converted and centred only once.
//
// A pass usually makes its own tile and tallies, and loads the rows again. With a thousand rows of a few
// columns, that takes as long as the arithmetic. The kernels, and the order of the sums, are the usual ones.
#pragma once

#include "pass/derivatives.hpp"
#include "pass/source.hpp"

namespace fastlogit {

// Unlike other sources, it may be used by only one thread at a time.
class SmallSource final : public MemorySource {
 public:
  // Whether the rows are one block of numeric columns, without an offset, that stays in cache.
  static bool suits(const Source& source);
  explicit SmallSource(const Source& source);

  Answers run(const Pass& pass) override;

 private:
  std::unique_ptr<AnySums> count(const Pass& pass);
  void load(const Basis& basis);
  Derivatives derivatives(const Vector& coefficients);
  // The copy of the tile that begins at this row: its columns, and then its responses and prior weights.
  double* copy_at(Index row) { return copies_.data() + row / tile_.capacity * (side_ + 2) * tile_.stride; }

  const Index side_;  // the number of columns, rounded up as the kernels need
  Tile tile_;
  Buffer copies_, sums_;
  std::optional<Vector> centre_;  // of the copies, once they are made
};

}  // namespace fastlogit
