#include "fit/many/dense_rows.hpp"

#include <numeric>

#include "pass/tile.hpp"
#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// Steps through a model's rows, a tile at a time, with the candidate beside the shared columns.
class TileCursor {
 public:
  static constexpr Index kRows = DenseRows::kTileRows, kStride = DenseRows::kStride;

  explicit TileCursor(const CandidateRows& rows)
      : side(round_up(rows.width(), 4)), rows_(rows), buffer_(side * kStride) {}

  // Loads the next tile, and returns whether there was one.
  bool advance() {
    const DenseRows& shared = *rows_.shared;
    first += x.rows;
    if (first >= shared.rows) return false;
    x = {buffer_.data(), kStride, std::min(kRows, round_up(shared.rows - first, kRowMultiple)),
         rows_.width()};
    const Index size = shared.columns * kStride;
    std::copy_n(shared.tile(first), size, x.values);
    std::copy_n(&rows_.values[first], x.rows, x.values + size);
    if (first + kRows < shared.rows) {
      const auto next = reinterpret_cast<std::uintptr_t>(shared.tile(first + kRows));
      ahead.current = {next, next + size * sizeof(double)};
    }
    return true;
  }

  // Sets the residuals, weights and means, and returns the tile's deviance.
  double weigh(const Vector& coefficients) {
    std::copy_n(&rows_.shared->offset[first], x.rows, eta_);
    kernel.linear(x, coefficients.data(), eta_, ahead);
    const double* prior = &rows_.prior[first];
    const Logistic terms{
        eta_,        &rows_.shared->y[first], prior, rows_.shared->prior_is_binary, residual, weight, mu,
        one_minus_mu};
    return 2 * kernel.logistic(terms, x.rows, ahead);
  }

  const Kernels& kernel = kernels();
  const Index side;  // the number of columns, as the kernels pad it
  Index first = 0;
  Columns x{};
  Lookahead ahead;
  alignas(kCacheLine) double residual[kRows], weight[kRows], mu[kRows], one_minus_mu[kRows];

 private:
  alignas(kCacheLine) double eta_[kRows];
  const CandidateRows& rows_;
  Buffer buffer_;
};

// Finds x'Ax for each row x of a tile, as the sum over j of x[j] (A[j, j] x[j] + 2 A[j, :j] x[:j]).
class RowQuadraticForms {
 public:
  explicit RowQuadraticForms(const Matrix& a) : order_(a.rows), products_(kSides * TileCursor::kStride) {
    std::iota(order_.begin(), order_.end(), 0);
    for (Index j = 0; j < a.rows; ++j) {
      if (j % kSides == 0) panels_.emplace_back(a.rows, kSides);
      for (Index k = 0; k < j; ++k) panels_.back()(k, j % kSides) = 2 * a(j, k);
      panels_.back()(j, j % kSides) = a(j, j);
    }
  }

  void find(TileCursor& tile, double* __restrict out) {
    static constexpr double kZeros[TileCursor::kRows] = {};
    const Columns& x = tile.x;
    std::fill_n(out, x.rows, 0.0);
    for (Index first = 0; first < x.count; first += kSides) {
      const Index last = std::min(first + kSides, x.count);
      tile.kernel.linear_many(x, order_.data(), last, panels_[first / kSides].row(0), kZeros,
                              products_.data(), tile.ahead);
      // The tile is padded with zeros to a multiple of four columns.
      for (Index j = first; j < last; j += 4) {
        const double* columns = x.values + j * TileCursor::kStride;
        const double* products = products_.data() + (j - first) * TileCursor::kStride;
        for (Index i = 0; i < x.rows; ++i)
          for (Index k = 0; k < 4; ++k)
            out[i] += columns[k * TileCursor::kStride + i] * products[k * TileCursor::kStride + i];
      }
    }
  }

 private:
  Indices order_;
  std::vector<Matrix> panels_;  // of kSides rows of A each, transposed
  Buffer products_;
};

}  // namespace

DenseRows::DenseRows(Index row_count, Index column_count)
    : rows(row_count),
      columns(column_count),
      y(round_up(rows, kTileRows)),
      offset(y.size()),
      prior(y.size()),
      values_(length(y) / kTileRows * columns * kStride) {}

DenseRows::DenseRows(const Block& block, const Model& model, const Indices& chosen)
    : DenseRows(block.rows, 1 + length(chosen)) {
  prior_is_binary = !block.weights && !block.trials;
  Tile tile(model.layout, length(model.pass.basis.derived), kTileRows);
  Vector row(model.size());
  for (Index first = 0; first < rows; first += kTileRows) {
    poll_interrupt();
    const Rows rest{&block, first, rows};
    tile.load_response(rest);
    tile.load_predictors(rest, model.pass.basis);
    for (Index i = 0; i < tile.rows; ++i) {
      if (tile.prior[i] == 0) continue;
      y[first + i] = tile.y[i];
      prior[first + i] = tile.prior[i];
      if (block.offset) offset[first + i] = tile.offset[i];
      tile.copy_row(i, row.data());
      at(first + i, 0) = 1;
      for (Index j = 1; j < columns; ++j) at(first + i, j) = row[chosen[j - 1]];
    }
  }
}

CandidateRows::CandidateRows(std::shared_ptr<const DenseRows> shared_rows)
    : shared(std::move(shared_rows)), values(shared->prior.size()), prior(shared->prior) {}

CandidateRows CandidateRows::subset(const Indices& chosen) const {
  const auto some = std::make_shared<DenseRows>(length(chosen), shared->columns);
  some->prior_is_binary = shared->prior_is_binary;
  for (Index k = 0; k < some->rows; ++k) {
    some->y[k] = shared->y[chosen[k]];
    some->offset[k] = shared->offset[chosen[k]];
    some->prior[k] = shared->prior[chosen[k]];
    for (Index j = 0; j < some->columns; ++j) some->at(k, j) = shared->at(chosen[k], j);
  }
  CandidateRows result(some);
  for (Index k = 0; k < some->rows; ++k) result.values[k] = values[chosen[k]];
  return result;
}

LikelihoodSums CandidateRows::likelihood(const Vector& coefficients) const {
  TileCursor tile(*this);
  LikelihoodSums sums{0, Vector(tile.side), Matrix(width(), width())};
  Matrix padded(tile.side, tile.side);
  while (tile.advance()) {
    sums.deviance += tile.weigh(coefficients);
    tile.kernel.gradient(tile.x, tile.residual, sums.score.data(), tile.ahead);
    tile.kernel.gram(tile.x, tile.weight, tile.x.values, padded.row(0), tile.ahead);
  }
  sums.score.resize(width());
  for (Index j = 0; j < width(); ++j) std::copy_n(padded.row(j), j + 1, sums.information.row(j));
  mirror_lower_triangle(sums.information);
  return sums;
}

Vector CandidateRows::firth_score(const Vector& coefficients, const Matrix& inverse) const {
  TileCursor tile(*this);
  RowQuadraticForms forms(inverse);
  Vector score(tile.side);
  alignas(kCacheLine) double variance[TileCursor::kRows];
  while (tile.advance()) {
    tile.weigh(coefficients);
    forms.find(tile, variance);
    // The weight times the variance is the row's leverage.
    for (Index i = 0; i < tile.x.rows; ++i)
      tile.residual[i] = tile.weight[i] * variance[i] * (0.5 - tile.mu[i]);
    tile.kernel.gradient(tile.x, tile.residual, score.data(), tile.ahead);
  }
  score.resize(width());
  return score;
}

Vector CandidateRows::linear(const Vector& coefficients) const {
  TileCursor tile(*this);
  Vector result(values.size());
  while (tile.advance()) tile.kernel.linear(tile.x, coefficients.data(), &result[tile.first], tile.ahead);
  return result;
}

}  // namespace fastlogit
