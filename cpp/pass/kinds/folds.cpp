#include "pass/kinds/folds.hpp"

#include <map>

namespace fastlogit::passes {
namespace {

void check_plain(const Shape& shape, Index fold) {
  require(!shape.derived && !shape.layout.cells && !shape.layout.has_strata,
          "folds are only of plain columns");
  require(fold < shape.layout.clusters, "there is no such fold");
}

// A tile's rows, parted by one fold. All the fits without that fold share this.
struct Parted {
  Vector outside;   // the priors, with 0 in the fold
  Indices rows;     // in the fold
  Vector y, prior;  // of those, padded

  void part(const Tile& tile, Index fold) {
    outside.assign(tile.prior, tile.prior + tile.padded_rows);
    rows.resize(tile.rows);
    Index count = 0;
    for (Index i = 0; i < tile.rows; ++i) rows[count] = i, count += tile.cluster.level[i] == fold;
    rows.resize(count), y.assign(round_up(count, kRowMultiple), 0), prior = y;
    for (Index k = 0; k < count; ++k) y[k] = tile.y[rows[k]], prior[k] = std::exchange(outside[rows[k]], 0);
  }
};

class FoldMomentTally : public Tally<MatrixSums> {
 public:
  explicit FoldMomentTally(const Layout& layout)
      : Tally(Work::linear), folds_(std::max<Index>(layout.clusters, 1)), columns_(layout.columns()) {}

  void add(Tile& tile) override {
    const Columns x = tile.dense();
    for (Index i = 0; i < tile.rows; ++i) {
      const double prior = tile.prior[i], y = tile.y[i];
      if (!(prior > 0)) continue;
      double* own = tables[table_] + (tile.layout.clusters ? tile.cluster.level[i] : 0) * (1 + 2 * columns_);
      if (y > 0 && y < 1) own[0] -= 2 * prior * (y * std::log(y) + (1 - y) * std::log1p(-y));
      const auto add_entry = [&](Index j, double value) {
        own[1 + j] += prior * value, own[1 + columns_ + j] += prior * value * value;
      };
      for (Index j = 0; j < x.count; ++j) add_entry(j, x.values[j * x.stride + i]);
      tile.for_each_entry(i, [&](Index at, double value) { add_entry(x.count + at, value); });
    }
  }

  MatrixSums finish() override { return {tables.matrix(table_, folds_, 1 + 2 * columns_)}; }

 private:
  const Index folds_, columns_, table_ = tables.reserve(folds_ * (1 + 2 * columns_));
};

// The fits are taken kSides at a time, so that the dense columns' work is a product of matrices.
class GradientsTally : public Tally<MatrixSums> {
 public:
  GradientsTally(const Layout& layout, const Gradients& request)
      : Tally(Work::quadratic), request_(request), dense_(layout.first_level()), size_(layout.size()) {
    for (Index first = 0; first < length(request.folds); first += kSides) {
      Group& group = groups_.emplace_back();
      group.first = first, group.count = std::min<Index>(kSides, length(request.folds) - first);
      group.by_level = Matrix(size_ - dense_, group.count);
      for (Index j = 0; j < size_; ++j) {
        double own[kSides] = {};
        for (Index k = 0; k < group.count; ++k) own[k] = request.coefficients(first + k, j);
        if (j >= dense_) {
          std::copy_n(own, group.count, group.by_level.row(j - dense_));
        } else if (dot(own, own, kSides) != 0) {
          group.used.push_back(j), group.of_used.insert(group.of_used.end(), own, own + kSides);
        }
      }
      group.sums = tables.reserve((Gradients::gradient + dense_) * kSides + (size_ - dense_) * group.count);
    }
    for (Index fold : request.folds)
      if (fold != kNoFold) parted_.try_emplace(fold);
    repeats = length(groups_);
  }

  void add(Tile& tile) override {
    const Index stride = tile.stride, n = tile.padded_rows;
    if (!space_) space_.emplace(2 * kSides * stride);
    double *etas = space_->data(), *residuals = etas + kSides * stride;
    for (auto& [fold, parted] : parted_) parted.part(tile, fold);
    for (const Group& group : groups_) {
      double *totals = tables[group.sums], *dense = totals + Gradients::gradient * kSides;
      tile.kernel.linear_many(tile.dense(), group.used.data(), length(group.used), group.of_used.data(),
                              tile.offset, etas, tile.ahead);
      for (Index i = 0; i < tile.rows && tile.level_count; ++i) {
        double own[kSides] = {};
        tile.for_each_entry(
            i, [&](Index at, double x) { add_scaled(own, x, group.by_level.row(at), group.count); });
        for (Index k = 0; k < group.count; ++k) etas[k * stride + i] += own[k];
      }
      for (Index k = 0; k < group.count; ++k)
        weigh(tile, request_.folds[group.first + k], etas + k * stride, residuals + k * stride, totals + k);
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
    Matrix table(length(request_.folds), Gradients::gradient + size_);
    for (const Group& group : groups_)
      for (Index j = 0; j < table.cols; ++j) {
        const double* from =
            tables[group.sums] + (j < wide ? j * kSides : wide * kSides + (j - wide) * group.count);
        for (Index k = 0; k < group.count; ++k) table(group.first + k, j) = from[k];
      }
    return {std::move(table)};
  }

 private:
  struct Group {
    Index first, count, sums;
    Indices used;    // the dense columns that any of its fits has
    Vector of_used;  // their coefficients, kSides to each
    Matrix by_level;
  };

  void weigh(Tile& tile, Index fold, const double* eta, double* residual, double* totals) const {
    constexpr double kSurest = 11.512915464920228;  // as in cv.glmnet, no probability counts as below 1e-5
    const auto deviance = [&](const double* link, const double* y, const double* prior, double* out,
                              Index n) {
      return 2 *
             tile.kernel.logistic({link, y, prior, tile.prior_is_binary, out, tile.weight, nullptr, nullptr},
                                  n, tile.ahead);
    };
    const Parted* parted = fold == kNoFold ? nullptr : &parted_.at(fold);
    totals[Gradients::deviance * kSides] +=
        deviance(eta, tile.y, parted ? parted->outside.data() : tile.prior, residual, tile.padded_rows);
    totals[Gradients::weight * kSides] += dot(tile.weight, tile.dense().values, tile.padded_rows);
    if (!parted) return;
    const Index count = length(parted->rows), padded = length(parted->y);
    for (Index k = 0; k < count; ++k)
      tile.spare[k] = std::min(std::max(eta[parted->rows[k]], -kSurest), kSurest);
    std::fill(tile.spare + count, tile.spare + padded, 0.0);
    totals[Gradients::held_out_deviance * kSides] +=
        deviance(tile.spare, parted->y.data(), parted->prior.data(), tile.residual, padded);
  }

  const Gradients& request_;
  const Index dense_, size_;
  std::vector<Group> groups_;
  std::map<Index, Parted> parted_;
  std::optional<Buffer> space_;
};

class SomeInformationTally : public Tally<MatrixSums> {
 public:
  SomeInformationTally(const Layout& layout, const SomeInformation& request)
      : Tally(Work::quadratic),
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
  for (Index fold : folds) check_plain(shape, fold);
  require(coefficients.rows == length(folds) && coefficients.cols == shape.layout.size(),
          "each fit needs all its coefficients");
  return std::make_unique<GradientsTally>(shape.layout, *this);
}

std::unique_ptr<Tally<MatrixSums>> SomeInformation::tally(const Shape& shape) const {
  check_plain(shape, fold), shape.check_coefficients(coefficients);
  require(!columns.empty() && columns[0] == 0 && columns.back() < shape.columns() &&
              std::is_sorted(columns.begin(), columns.end()),
          "the columns are out of order or out of range");
  return std::make_unique<SomeInformationTally>(shape.layout, *this);
}

}  // namespace fastlogit::passes
