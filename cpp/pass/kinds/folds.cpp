#include "pass/kinds/folds.hpp"

#include <map>

namespace fastlogit::passes {
namespace {

void check_plain(const Shape& shape, Index fold) {
  shape.check_independent_rows();
  require(!shape.derived && !shape.layout.cells, "folds are only of plain columns");
  require(fold < shape.layout.clusters, "there is no such fold");
}

void check_fits(const Shape& shape, const Matrix& coefficients, const Indices& folds) {
  for (Index fold : folds) check_plain(shape, fold);
  require(coefficients.rows == length(folds) && coefficients.cols == shape.layout.size(),
          "each fit needs all its coefficients");
}

// Up to kSides fits, taken together so that the dense columns' work is a product of matrices.
struct FitGroup {
  FitGroup(const Matrix& coefficients, Index from, Index end, Index dense)
      : first(from), count(std::min<Index>(kSides, end - from)), by_level(coefficients.cols - dense, count) {
    for (Index j = 0; j < coefficients.cols; ++j) {
      double own[kSides] = {};
      for (Index k = 0; k < count; ++k) own[k] = coefficients(first + k, j);
      if (j >= dense) {
        std::copy_n(own, count, by_level.row(j - dense));
      } else if (dot(own, own, kSides) != 0) {
        used.push_back(j);
        of_used.insert(of_used.end(), own, own + kSides);
      }
    }
  }

  void predict_dense(Tile& tile, Columns x, const double* offset, double* etas) const {
    tile.kernel.linear_many(x, used.data(), length(used), of_used.data(), offset, etas, tile.ahead);
  }

  // Adds the levels and sparse entries of row i to its predictors, which lie a stride apart.
  void add_entries(const Tile& tile, Index i, double* etas) const {
    double own[kSides] = {};
    tile.for_each_entry(i, [&](Index at, double x) { add_scaled(own, x, by_level.row(at), count); });
    for (Index k = 0; k < count; ++k) etas[k * tile.stride] += own[k];
  }

  Index first, count;
  Indices used;    // the dense columns that any of its fits has
  Vector of_used;  // their coefficients, kSides to each
  Matrix by_level;
};

// The deviance of n rows. It also writes their residuals, and leaves their weights in the tile.
double deviance(Tile& tile, const double* eta, const double* y, const double* prior, double* residual,
                Index n) {
  const Logistic rows{eta, y, prior, tile.prior_is_binary, residual, tile.weight, nullptr, nullptr};
  return logistic_deviance(tile, rows, n);
}

class FoldMomentTally : public Tally<MatrixSums> {
 public:
  explicit FoldMomentTally(const Layout& layout)
      : Tally(CostPerRow::linear), folds_(std::max<Index>(layout.clusters, 1)), columns_(layout.columns()) {}

  void add(Tile& tile) override {
    const Columns x = tile.dense();
    for (Index i = 0; i < tile.rows; ++i) {
      const double prior = tile.prior[i], y = tile.y[i];
      if (!(prior > 0)) continue;
      double* own = tables[table_] + (tile.layout.clusters ? tile.cluster.level[i] : 0) * (1 + 2 * columns_);
      if (y > 0 && y < 1) own[0] -= 2 * prior * (y * std::log(y) + (1 - y) * std::log1p(-y));
      const auto add_entry = [&](Index j, double value) {
        own[1 + j] += prior * value;
        own[1 + columns_ + j] += prior * value * value;
      };
      for (Index j = 0; j < x.count; ++j) add_entry(j, x.values[j * x.stride + i]);
      tile.for_each_entry(i, [&](Index at, double value) { add_entry(x.count + at, value); });
    }
  }

  MatrixSums finish() override { return {tables.matrix(table_, folds_, 1 + 2 * columns_)}; }

 private:
  const Index folds_, columns_, table_ = tables.reserve(folds_ * (1 + 2 * columns_));
};

class GradientsTally : public Tally<MatrixSums> {
 public:
  GradientsTally(const Layout& layout, const Gradients& request)
      : Tally(CostPerRow::quadratic),
        folds_(request.folds),
        dense_(layout.first_level()),
        size_(layout.size()) {
    for (Index first = 0; first < length(folds_); first += kSides) {
      const Index count = groups_.emplace_back(request.coefficients, first, length(folds_), dense_).count;
      sums_.push_back(tables.reserve((Gradients::gradient + dense_) * kSides + (size_ - dense_) * count));
    }
    for (Index fold : folds_) priors_.try_emplace(fold);
    repeats = length(groups_);
  }

  void add(Tile& tile) override {
    const Index stride = tile.stride, n = tile.padded_rows;
    if (!space_) space_.emplace(2 * kSides * stride);
    double *etas = space_->data(), *residuals = etas + kSides * stride;
    for (auto& [fold, prior] : priors_) {
      prior.assign(tile.prior, tile.prior + n);
      for (Index i = 0; i < tile.rows && fold != kNoFold; ++i) prior[i] *= tile.cluster.level[i] != fold;
    }
    for (const FitGroup& group : groups_) {
      double *totals = tables[sums_[group.first / kSides]], *dense = totals + Gradients::gradient * kSides;
      group.predict_dense(tile, tile.dense(), tile.offset, etas);
      for (Index i = 0; i < tile.rows && tile.level_count; ++i) group.add_entries(tile, i, etas + i);
      for (Index k = 0; k < group.count; ++k) {
        const double* prior = priors_.at(folds_[group.first + k]).data();
        totals[Gradients::deviance * kSides + k] +=
            deviance(tile, etas + k * stride, tile.y, prior, residuals + k * stride, n);
        totals[Gradients::weight * kSides + k] += dot(tile.weight, tile.dense().values, n);
      }
      tile.kernel.dots(tile.dense().values, dense_, residuals, stride, n, dense);
      for (Index i = 0; i < tile.rows && tile.level_count; ++i) {
        double own[kSides], *by_level = dense + dense_ * kSides;
        for (Index k = 0; k < group.count; ++k) own[k] = residuals[k * stride + i];
        tile.for_each_entry(
            i, [&](Index at, double x) { add_scaled(by_level + at * group.count, x, own, group.count); });
      }
    }
  }

  MatrixSums finish() override {
    const Index wide = Gradients::gradient + dense_;
    Matrix table(length(folds_), Gradients::gradient + size_);
    for (const FitGroup& group : groups_)
      for (Index j = 0; j < table.cols; ++j) {
        const double* from = tables[sums_[group.first / kSides]] +
                             (j < wide ? j * kSides : wide * kSides + (j - wide) * group.count);
        for (Index k = 0; k < group.count; ++k) table(group.first + k, j) = from[k];
      }
    return {std::move(table)};
  }

 private:
  const Indices& folds_;
  const Index dense_, size_;
  std::vector<FitGroup> groups_;
  Indices sums_;                    // each group's table
  std::map<Index, Vector> priors_;  // for each fold, the tile's priors with 0 in that fold
  std::optional<Buffer> space_;
};

// Each fold's rows are gathered, so that a row meets only the fits that left it out.
class HeldOutTally : public Tally<MatrixSums> {
 public:
  HeldOutTally(const Layout& layout, const HeldOutDeviances& request)
      : Tally(CostPerRow::quadratic), count_(length(request.folds)) {
    const Indices& folds = request.folds;
    for (Index first = 0; first < count_;) {
      const Index end = std::upper_bound(folds.begin(), folds.end(), folds[first]) - folds.begin();
      first +=
          groups_[folds[first]].emplace_back(request.coefficients, first, end, layout.first_level()).count;
    }
  }

  void add(Tile& tile) override {
    const Index stride = tile.stride;
    if (!space_) space_.emplace((kSides + 3 + tile.dense_count) * stride);
    double *etas = space_->data(), *y = etas + kSides * stride, *prior = y + stride, *offset = prior + stride;
    for (const auto& [fold, groups] : groups_) {
      rows_.clear();
      for (Index i = 0; i < tile.rows; ++i)
        if (tile.cluster.level[i] == fold) rows_.push_back(i);
      const Index count = length(rows_), n = round_up(count, kRowMultiple);
      const auto gather = [&](const double* from, double* to) {
        for (Index i = 0; i < count; ++i) to[i] = from[rows_[i]];
        std::fill(to + count, to + n, 0.0);
      };
      const Columns x{offset + stride, stride, n, tile.dense_count};
      gather(tile.y, y);
      gather(tile.prior, prior);
      gather(tile.offset, offset);
      for (Index j = 0; j < x.count; ++j) gather(tile.dense().values + j * stride, x.values + j * stride);
      for (const FitGroup& group : groups) {
        group.predict_dense(tile, x, offset, etas);
        for (Index i = 0; i < count && tile.level_count; ++i) group.add_entries(tile, rows_[i], etas + i);
        for (Index k = 0; k < group.count; ++k) {
          double* eta = etas + k * stride;
          for (Index i = 0; i < count; ++i)
            eta[i] = std::min(std::max(eta[i], -kSurestHeldOut), kSurestHeldOut);
          tables[table_][group.first + k] += deviance(tile, eta, y, prior, tile.residual, n);
        }
      }
    }
  }

  MatrixSums finish() override { return {tables.matrix(table_, 1, count_)}; }

 private:
  const Index count_, table_ = tables.reserve(count_);
  std::map<Index, std::vector<FitGroup>> groups_;  // by fold
  Indices rows_;
  std::optional<Buffer> space_;
};

class SomeInformationTally : public Tally<MatrixSums> {
 public:
  SomeInformationTally(const Layout& layout, const SomeInformation& request)
      : Tally(CostPerRow::quadratic),
        request_(request),
        count_(length(request.columns)),
        dense_(std::lower_bound(request.columns.begin(), request.columns.end(), layout.first_level()) -
               request.columns.begin()),
        side_(round_up(dense_, 4)),
        places_(count_ > dense_ ? layout.columns() - layout.first_level() : 0, -1) {
    for (Index k = dense_; k < count_; ++k) places_[request.columns[k] - layout.first_level()] = k;
  }

  void add(Tile& tile) override {
    tile.predict(request_.coefficients);
    tile.weigh();
    for (Index i = 0; i < tile.rows && request_.fold != kNoFold; ++i)
      if (tile.cluster.level[i] == request_.fold) tile.weight[i] = 0;
    if (!space_) space_.emplace(side_ * tile.stride);
    const Columns all = tile.dense(), some{space_->data(), all.stride, all.rows, dense_};
    for (Index k = 0; k < dense_; ++k)
      std::copy_n(all.values + request_.columns[k] * all.stride, all.rows, some.values + k * all.stride);
    for (Index i = 0; i < tile.rows && count_ > dense_; ++i) {
      entries_.clear();
      for (Index k = 0; k < dense_; ++k) entries_.emplace_back(k, some.values[k * all.stride + i]);
      tile.for_each_entry(i, [&](Index at, double x) {
        if (places_[at] < 0) return;
        entries_.emplace_back(places_[at], x);
        double* row = tables[by_level_] + (places_[at] - dense_) * count_;
        for (const auto& [k, value] : entries_) row[k] += tile.weight[i] * x * value;
      });
    }
    tile.kernel.gram(some, tile.weight, some.values, tables[gram_], tile.ahead);
  }

  MatrixSums finish() override {
    Matrix h(count_, count_);
    for (Index k = 0; k < count_; ++k)
      std::copy_n(k < dense_ ? tables[gram_] + k * side_ : tables[by_level_] + (k - dense_) * count_, k + 1,
                  h.row(k));
    mirror_lower_triangle(h);
    return {std::move(h)};
  }

 private:
  const SomeInformation& request_;
  const Index count_, dense_, side_;
  const Index gram_ = tables.reserve(side_ * side_), by_level_ = tables.reserve((count_ - dense_) * count_);
  std::vector<std::int32_t> places_;  // of each level and sparse column among those wanted, or -1
  std::vector<std::pair<Index, double>> entries_;
  std::optional<Buffer> space_;
};

}  // namespace

std::unique_ptr<Tally<MatrixSums>> FoldMoments::tally(const Shape& shape) const {
  check_plain(shape, kNoFold);
  return std::make_unique<FoldMomentTally>(shape.layout);
}

std::unique_ptr<Tally<MatrixSums>> Gradients::tally(const Shape& shape) const {
  check_fits(shape, coefficients, folds);
  return std::make_unique<GradientsTally>(shape.layout, *this);
}

std::unique_ptr<Tally<MatrixSums>> HeldOutDeviances::tally(const Shape& shape) const {
  check_fits(shape, coefficients, folds);
  require(!folds.empty() && folds[0] >= 0 && std::is_sorted(folds.begin(), folds.end()),
          "the folds are missing or out of order");
  return std::make_unique<HeldOutTally>(shape.layout, *this);
}

std::unique_ptr<Tally<MatrixSums>> SomeInformation::tally(const Shape& shape) const {
  check_plain(shape, fold);
  shape.check_coefficients(coefficients);
  require(!columns.empty() && columns[0] == 0 && columns.back() < shape.columns() &&
              std::is_sorted(columns.begin(), columns.end()),
          "the columns are out of order or out of range");
  return std::make_unique<SomeInformationTally>(shape.layout, *this);
}

}  // namespace fastlogit::passes
