// A block of rows in memory, read by column, for fits that use few of its many columns.
#pragma once

#include "data/block.hpp"
#include "kernels/kernels.hpp"
#include "runtime/buffer.hpp"

namespace fastlogit {

// What all the fits to a block share. Values for each row are padded with zeros to a multiple of
// kRowMultiple, and a row without weight has zeros throughout.
class ColumnSource {
 public:
  struct Entry {
    Index row;
    double value;
  };

  ColumnSource(const Block& rows, const Layout& shape, const Vector& centres);

  bool is_dense(Index j) const { return j < layout.first_level(); }
  // Fills `out` with dense columns, less their centres, and pads its rows.
  void copy_dense(Index first_column, Index first_row, Columns out) const;
  // The entries of a factor's level or of a sparse column.
  const std::vector<Entry>& entries(Index j) const { return entries_[j - layout.first_level()]; }
  // X' times each vector. Each matrix has a row for every column, and the results of kSides vectors.
  std::vector<UnfilledMatrix> score(const std::vector<Vector>& residuals, int threads) const;

  const Block& block;
  const Layout& layout;
  const Vector& centre;
  const Index padded_rows;
  Vector y, prior, offset;
  Indices folds;  // empty if there are none
  bool prior_is_binary = true;

 private:
  void copy_numeric(Index number, Index first_row, Index rows, double* out) const;
  void score_dense(const std::vector<Vector>& residuals, Index first, Index last,
                   std::vector<UnfilledMatrix>& scores) const;

  std::vector<std::vector<Entry>> entries_;
  Indices weightless_rows_;
  const bool is_row_major_;
};

}  // namespace fastlogit
