// A dense copy of a scan's shared columns, and the sums over it that one candidate's model needs.
//
// The columns of such a model are the constant, the other shared columns, and last the candidate.
#pragma once

#include "fit/model.hpp"
#include "runtime/buffer.hpp"

namespace fastlogit {

// The shared columns, response and offset, laid out as the kernels read them. The vectors are padded with
// zeros to a whole number of tiles.
class DenseRows {
 public:
  static constexpr Index kTileRows = 128;
  static constexpr Index kStride = kTileRows + 8;  // keeps a tile's columns out of each other's cache sets

  DenseRows(Index row_count, Index column_count);
  // The block's rows in the constant and the given working columns of the model.
  DenseRows(const Block& block, const Model& model, const Indices& chosen);

  double& at(Index i, Index j) { return values_.data()[place(i, j)]; }
  double at(Index i, Index j) const { return values_.data()[place(i, j)]; }
  // The tile that begins with this row.
  const double* tile(Index first) const { return values_.data() + place(first, 0); }

  const Index rows, columns;
  Vector y, offset, prior;
  bool prior_is_binary = false;  // whether every prior weight is 0 or 1

 private:
  Index place(Index i, Index j) const { return (i / kTileRows * columns + j) * kStride + i % kTileRows; }

  Buffer values_;
};

// The unpenalised deviance, the score and X'WX.
struct LikelihoodSums {
  double deviance = 0;
  Vector score;
  Matrix information;
};

// The rows of one candidate's model.
struct CandidateRows {
  // The candidate is 0 in every row until `values` is filled.
  explicit CandidateRows(std::shared_ptr<const DenseRows> shared_rows);

  Index width() const { return shared->columns + 1; }
  // A copy of some rows, with the prior weights that they have in the shared model.
  CandidateRows subset(const Indices& chosen) const;

  LikelihoodSums likelihood(const Vector& coefficients) const;
  // What Firth's penalty adds to the score, given the inverse of the whole model's X'WX.
  Vector firth_score(const Vector& coefficients, const Matrix& inverse) const;
  // X times the coefficients, without the offset.
  Vector linear(const Vector& coefficients) const;

  std::shared_ptr<const DenseRows> shared;
  Vector values;  // of the candidate
  Vector prior;   // 0 where the candidate is missing
};

}  // namespace fastlogit
