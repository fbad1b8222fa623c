#include "pass/tally.hpp"

#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// The contingency tables of one factor with kCount earlier ones. Taking several at once hides the wait
// between updates of the same entry, which sorted rows would otherwise meet at every step.
template <int kCount>
void add_pairs(const Tile& tile, const Tile::Levels& factor, const Tile::Levels* earlier, double* table,
               Index width) {
  const std::int32_t *level = factor.level.data(), *other[kCount];
  double* start[kCount];
  for (int k = 0; k < kCount; ++k) {
    other[k] = earlier[k].level.data();
    start[k] = table + earlier[k].first;
  }
  const double* weight = tile.weight;
  for (Index i = 0, n = tile.rows; i < n; ++i) {
    const Index row = level[i] * width;
    const double w = weight[i];
    for (int k = 0; k < kCount; ++k) start[k][row + other[k][i]] += w;
  }
}

}  // namespace

Tally::Tally(const Layout& layout, Index derived_columns, const Request& request)
    : layout_(layout),
      request_(request),
      dense_(layout.first_level() + derived_columns),
      side_(round_up(dense_, 4)),
      levels_(layout.factor_levels() + layout.sparse),
      width_(round_up(dense_ + 1, 4)) {
  const Want want = request.want;
  const auto reserve = [&](Index count) { return std::exchange(size_, size_ + round_up(count, 8)); };
  has_information_ = want == Want::information || want == Want::design || want == Want::support ||
                     want == Want::firth || want == Want::meat;
  if (want == Want::totals) {
    by_cell_ = reserve(2 * layout.cells);
  } else if (want == Want::scores) {
    by_cluster_ = reserve(layout.clusters * (dense_ + levels_));
  } else if (has_information_) {
    cell_width_ = width_ + round_up(levels_, 4);
    gradient_ = reserve(side_);
    gram_ = reserve(side_ * side_);
    by_level_ = reserve(levels_ * width_);
    by_cell_ = reserve(layout.cells * cell_width_);
    // A level meets no other of its own factor, so its row ends with its diagonal entry.
    pair_rows_.push_back(0);
    Index first = 0;
    for (Index count : layout.levels) {
      for (Index k = 0; k < count; ++k) pair_rows_.push_back(pair_rows_.back() + first + 1);
      first += count;
    }
    for (Index k = 0; k < layout.sparse; ++k) pair_rows_.push_back(pair_rows_.back() + first + k + 1);
    pairs_ = reserve(pair_rows_.back());
  } else if (want != Want::margins) {
    gradient_ = reserve(side_);
    by_level_ = reserve(levels_);
    by_cell_ = reserve(layout.cells);
  }
}

void Tally::allocate() {
  if (!std::exchange(allocated_, true)) tables_ = Buffer(size_);
}

void Tally::add(Tile& tile, const Block& block, bool last_use) {
  if (!allocated_ && has_information_ && (levels_ || layout_.cells)) rows_ = Buffer(tile.capacity * width_);
  allocate();
  if (request_.want == Want::totals) return add_totals(tile, block);
  if (request_.want == Want::margins) return add_margins(tile);
  // A large cube's table is out of cache. Its rows are fetched while the tile's weights are worked out.
  for (Index i = 0; i < tile.rows && has_information_ && layout_.cells * cell_width_ > 65536; ++i)
    for (Index j = 0; j < std::min(width_, Index{32}); j += 8)
      __builtin_prefetch(table(by_cell_) + tile.cube.level[i] * cell_width_ + j, 1);
  weigh_rows(tile, block);
  if (request_.want == Want::scores) return add_cluster_scores(tile);
  tile.kernel.gradient(tile.dense(), tile.residual, table(gradient_), tile.ahead);
  if (!has_information_) return add_level_gradient(tile);
  if (levels_ || layout_.cells) add_level_information(tile);
  tile.kernel.gram(tile.dense(), tile.weight, tile.gram_scratch(last_use), table(gram_), tile.ahead);
}

void Tally::add_totals(Tile& tile, const Block& block) {
  const double *y = tile.y, *prior = tile.prior;
  const Index n = tile.rows;
  Totals& totals = sums_.totals;
  double *failure = tile.spare, *flaw = tile.eta, *counted = tile.weight;
  for (Index i = 0; i < n; ++i) {
    failure[i] = 1 - y[i];
    flaw[i] = y[i] * failure[i];  // zero only for 0 and 1
    counted[i] = prior[i] > 0 ? 1.0 : 0.0;
  }
  const double rows = dot(counted, counted, n);
  totals.rows += rows;
  totals.trials += block.trials ? dot(counted, tile.trials, n) : rows;
  totals.events += dot(prior, y, n);
  totals.non_events += dot(prior, failure, n);
  if (!block.trials && dot(flaw, flaw, n) != 0) ++totals.invalid;
  for (Index i = 0; i < n && !tile.prior_is_binary; ++i)
    totals.invalid += !(prior[i] >= 0 && flaw[i] >= 0 && (!block.trials || tile.trials[i] >= 0));
  double* cells = table(by_cell_);
  for (Index i = 0; i < n && layout_.cells; ++i) {
    cells[2 * Index{tile.cube.level[i]}] += prior[i] * y[i];
    cells[2 * Index{tile.cube.level[i]} + 1] += prior[i] * failure[i];
  }
}

void Tally::add_margins(Tile& tile) {
  double* guide = tile.residual;
  std::copy_n(tile.signed_margins(request_.guide.direction), tile.rows, guide);
  const double* plain = nullptr;
  const double* margin = tile.signed_margins(request_.coefficients, &plain);
  Margins& found = sums_.margins;
  for (Index i = 0; i < tile.rows; ++i) {
    if (!(tile.prior[i] > 0)) continue;
    if (guide[i] > request_.guide.threshold) {
      found.least_inside = std::min(found.least_inside, margin[i]);
      found.most_inside = std::max(found.most_inside, margin[i]);
    } else {
      found.largest_outside = std::max(found.largest_outside, std::abs(plain[i]));
    }
  }
}

// Sets each row's residual and weight, which is all that tells one kind of request from another.
void Tally::weigh_rows(Tile& tile, const Block& block) {
  const Want want = request_.want;
  const Index n = tile.rows;
  double *residual = tile.residual, *weight = tile.weight;
  const double *prior = tile.prior, *y = tile.y, *mu = tile.mu, *rest = tile.one_minus_mu;
  if (want == Want::support) {
    for (Index i = 0; i < tile.padded_rows; ++i) weight[i] = prior[i] > 0;
    std::fill_n(residual, tile.padded_rows, 0.0);
    return;
  }
  if (layout_.has_offset && want != Want::design) {
    std::copy_n(tile.offset, tile.padded_rows, tile.eta);
  } else {
    std::fill_n(tile.eta, tile.padded_rows, 0.0);
  }
  tile.add_linear(request_.coefficients, tile.eta);
  const bool needs_mu = want == Want::firth || want == Want::meat || want == Want::mean;
  const Logistic rows{
      tile.eta,         y, prior, tile.prior_is_binary, residual, weight, needs_mu ? tile.mu : nullptr,
      tile.one_minus_mu};
  const double loss = tile.kernel.logistic(rows, tile.padded_rows, tile.ahead);
  sums_.deviance += want == Want::mean ? dot(prior, mu, n) : 2 * loss;

  const double gain = request_.gain;
  if (want == Want::design && (layout_.has_offset || gain != 1)) {
    for (Index i = 0; i < n; ++i) residual[i] = gain * residual[i] - weight[i] * tile.offset[i];
  } else if (want == Want::firth) {
    tile.quadratic_form(request_.inverse, tile.eta);
    for (Index i = 0; i < n; ++i) {
      const double leverage = gain * weight[i] * std::max(tile.eta[i], 0.0);
      residual[i] += leverage * (rest[i] - mu[i]) / 2;
      weight[i] += leverage * mu[i] * rest[i];
    }
  } else if (want == Want::meat) {
    for (Index i = 0; i < n; ++i)
      weight[i] = prior[i] * (y[i] * rest[i] * rest[i] + (1 - y[i]) * mu[i] * mu[i]);
    for (Index i = 0; i < n && request_.sampling_weights; ++i)
      if (prior[i] > 0) weight[i] *= block.trials ? prior[i] / tile.trials[i] : prior[i];
  } else if (want == Want::mean) {
    std::copy_n(weight, n, residual);
  }
}

void Tally::add_level_gradient(Tile& tile) {
  const Index n = tile.rows;
  const double* residual = tile.residual;
  const auto scatter = [&](const Tile::Levels& f, double* to) {
    const double* multiplier = f.slopes();
    for (Index i = 0; i < n; ++i) to[f.level[i]] += multiplier ? multiplier[i] * residual[i] : residual[i];
  };
  double* by_level = table(by_level_);
  if (layout_.cells) scatter(tile.cube, table(by_cell_));
  for (const Tile::Levels& f : tile.factors) scatter(f, by_level + f.first);
  for (Index i = 0; i < n && layout_.sparse; ++i)
    for (Index k = tile.sparse_starts[i]; k < tile.sparse_starts[i + 1]; ++k)
      by_level[tile.sparse_indices[k]] += residual[i] * tile.sparse_values[k];
}

void Tally::add_level_information(Tile& tile) {
  const Index n = tile.rows;
  double *rows = rows_.data(), *by_level = table(by_level_), *by_cell = table(by_cell_);
  tile.kernel.weighted_rows(tile.dense(), tile.weight, tile.residual, rows, width_);
  targets_.clear();
  for (const Tile::Levels& f : tile.factors)
    targets_.push_back({f.level.data(), f.slopes(), by_level + f.first * width_});
  tile.kernel.scatter_rows(rows, n, width_, targets_.data(), length(targets_), width_);
  for (Index i = 0; i < n && layout_.sparse; ++i)
    for (Index k = tile.sparse_starts[i]; k < tile.sparse_starts[i + 1]; ++k)
      add_scaled(by_level + tile.sparse_indices[k] * width_, tile.sparse_values[k], rows + i * width_,
                 width_);
  if (layout_.cells) {
    const Target cells{tile.cube.level.data(), nullptr, by_cell};
    tile.kernel.scatter_rows(rows, n, width_, &cells, 1, cell_width_);
    for (Index i = 0; i < n && levels_; ++i) {
      double* row = by_cell + tile.cube.level[i] * cell_width_ + width_;
      tile.for_each_entry(i, [&](Index at, double value) { row[at] += tile.weight[i] * value; });
    }
  }
  add_level_pairs(tile);
}

void Tally::add_level_pairs(Tile& tile) {
  const Index n = tile.rows;
  double* pairs = table(pairs_);
  const Tile::Levels* factors = tile.factors.data();
  for (Index a = 0; a < length(tile.factors); ++a) {
    const Tile::Levels& f = factors[a];
    const Index width = f.first + 1;
    double* rows = pairs + pair_rows_[f.first];
    const double* own = f.slopes();
    for (Index i = 0; i < n && own; ++i)
      rows[f.level[i] * width + f.first] += tile.weight[i] * own[i] * own[i];
    for (Index b = 0; b < a;) {
      Index plain = 0;
      while (!own && plain < 4 && b + plain < a && !factors[b + plain].slopes()) ++plain;
      if (plain) {
        constexpr decltype(&add_pairs<1>) kByCount[] = {add_pairs<1>, add_pairs<2>, add_pairs<3>,
                                                        add_pairs<4>};
        kByCount[plain - 1](tile, f, factors + b, rows, width);
        b += plain;
        continue;
      }
      const Tile::Levels& g = factors[b++];
      const double* other = g.slopes();
      for (Index i = 0; i < n; ++i)
        rows[f.level[i] * width + g.first + g.level[i]] +=
            tile.weight[i] * (own ? own[i] : 1) * (other ? other[i] : 1);
    }
  }
  const std::int32_t* index = tile.sparse_indices.data();
  const double* value = tile.sparse_values.data();
  for (Index i = 0; i < n && layout_.sparse; ++i) {
    const Index first = tile.sparse_starts[i], last = tile.sparse_starts[i + 1];
    for (Index k = first; k < last; ++k) {
      double* row = pairs + pair_rows_[index[k]];
      const double weighted = tile.weight[i] * value[k];
      for (const Tile::Levels& f : tile.factors)
        row[f.first + f.level[i]] += f.slopes() ? weighted * f.multiplier[i] : weighted;
      for (Index l = first; l <= k; ++l) row[index[l]] += weighted * value[l];
    }
  }
}

void Tally::add_cluster_scores(Tile& tile) {
  const Columns x = tile.dense();
  for (Index i = 0; i < tile.rows; ++i) {
    const double residual = tile.residual[i];
    if (residual == 0) continue;
    const Index cluster = tile.cluster.level[i];
    double* score = table(by_cluster_) + cluster * (dense_ + levels_);
    for (Index j = 0; j < dense_; ++j) score[column_of_dense(j)] += residual * x.values[j * x.stride + i];
    tile.for_each_entry(
        i, [&](Index at, double value) { score[layout_.first_level() + at] += residual * value; });
    if (layout_.cells) sums_.cell_scores.emplace_back(cluster * layout_.cells + tile.cube.level[i], residual);
  }
  if (sums_.cell_scores.size() < combine_at_) return;
  combine_keys(sums_.cell_scores);
  combine_at_ = std::max(combine_at_, 2 * sums_.cell_scores.size());
}

void Tally::absorb(const Tally& other, int share, int shares) {
  if (!other.allocated_) return;
  const Index first = share_start(size_, shares, share), last = share_start(size_, shares, share + 1);
  add_scaled(table(first), 1, other.tables_.data() + first, last - first);
  if (share == 0) sums_ += other.sums_;
}

Sums Tally::finish() {
  const Index cells = layout_.cells, columns = dense_ + levels_;
  const auto copy_out = [&](Index start, Index rows, Index cols) {
    Matrix matrix(rows, cols);
    std::copy_n(table(start), rows * cols, matrix.values.data());
    return matrix;
  };
  if (request_.want == Want::totals) {
    sums_.cell_outcomes = copy_out(by_cell_, cells, 2);
  } else if (request_.want == Want::scores) {
    sums_.cluster_scores = copy_out(by_cluster_, layout_.clusters, columns);
    combine_keys(sums_.cell_scores);
  } else if (request_.want != Want::margins) {
    sums_.gradient.resize(cells + columns);
    double* gradient = sums_.gradient.data() + cells;
    for (Index j = 0; j < dense_; ++j) gradient[column_of_dense(j)] = table(gradient_)[j];
    for (Index k = 0; k < levels_; ++k)
      gradient[layout_.first_level() + k] = table(by_level_)[has_information_ ? k * width_ + dense_ : k];
    for (Index c = 0; c < cells; ++c)
      sums_.gradient[c] = table(by_cell_)[has_information_ ? c * cell_width_ + dense_ : c];
    if (has_information_) unpack_information();
  }
  return std::move(sums_);
}

void Tally::unpack_information() {
  const Index columns = dense_ + levels_, first = layout_.first_level();
  Matrix& h = sums_.information = Matrix(columns, columns);
  for (Index i = 0; i < dense_; ++i)
    for (Index j = 0; j <= i; ++j) h(column_of_dense(i), column_of_dense(j)) = table(gram_)[i * side_ + j];
  const std::vector<bool> indicator = levels_ ? layout_.indicators() : std::vector<bool>();
  for (Index k = 0; k < levels_; ++k) {
    const Index at = first + k, earlier = pair_rows_[k + 1] - pair_rows_[k] - 1;
    const double *with_dense = table(by_level_) + k * width_, *with_levels = table(pairs_) + pair_rows_[k];
    std::copy_n(with_dense, first, h.row(at));
    for (Index j = first; j < dense_; ++j) h(column_of_dense(j), at) = with_dense[j];
    std::copy_n(with_levels, earlier, h.row(at) + first);
    h(at, at) = indicator[at] ? with_dense[0] : with_levels[earlier];
  }
  mirror_lower_triangle(h);
  sums_.cells_by_columns = Matrix(layout_.cells, columns);
  for (Index c = 0; c < layout_.cells; ++c) {
    const double* from = table(by_cell_) + c * cell_width_;
    double* to = sums_.cells_by_columns.row(c);
    for (Index j = 0; j < dense_; ++j) to[column_of_dense(j)] = from[j];
    std::copy_n(from + width_, levels_, to + first);
  }
}

}  // namespace fastlogit
