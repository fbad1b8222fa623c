#include "fit/many/held_columns.hpp"

#include "runtime/ranges.hpp"

namespace fastlogit {

HeldColumns::HeldColumns(const ColumnSource& source)
    : source_(source),
      stride_(source.padded_rows + 8),  // a power of two would put every column in the same cache sets
      places_(source.layout.columns(), kNotHeld),
      weighted_(kSides * stride_) {}

HeldColumns& HeldColumns::operator=(const HeldColumns& other) {
  held_ = other.held_;
  places_ = other.places_;
  dense_ = other.dense_;
  sparse_ = other.sparse_;
  if (length(dense_.columns) > capacity_) {
    capacity_ = other.capacity_;
    values_ = Buffer::unfilled(capacity_ * stride_);
  }
  std::copy_n(other.values_.data(), values_in_use(), values_.data());
  return *this;
}

void HeldColumns::move_to_place(Index j, Index place) {
  const Index from = places_[j];
  if (from == place) return;
  Indices& columns = group_of(j).columns;
  if (source_.is_dense(j)) std::swap_ranges(values(from), values(from + 1), values(place));
  std::swap(places_[j], places_[columns[place]]);
  std::swap(columns[from], columns[place]);
}

void HeldColumns::activate(Index j) { move_to_place(j, group_of(j).active++); }

void HeldColumns::deactivate(Index j) { move_to_place(j, --group_of(j).active); }

void HeldColumns::release(Index j) {
  Indices& columns = group_of(j).columns;
  move_to_place(j, length(columns) - 1);
  columns.pop_back();
  places_[j] = kNotHeld;
}

void HeldColumns::hold(Indices columns, int threads) {
  for (Index j : held_)
    if (!std::binary_search(columns.begin(), columns.end(), j)) release(j);
  held_ = std::move(columns);
  const Index dense = std::count_if(held_.begin(), held_.end(), [&](Index j) { return source_.is_dense(j); });
  if (dense > capacity_) {
    // Growing costs a copy, so it leaves room to spare, which is not touched until it is used.
    capacity_ = round_up(std::min(4 * dense, source_.layout.first_level()), 4);
    Buffer larger = Buffer::unfilled(capacity_ * stride_);
    std::copy_n(values_.data(), values_in_use(), larger.data());
    values_ = std::move(larger);
  }
  const Index kept = length(dense_.columns);
  for (Index j : held_) {
    if (holds(j)) continue;
    places_[j] = length(group_of(j).columns);
    group_of(j).columns.push_back(j);
  }
  std::fill(values(dense), values(round_up(dense, 4)), 0.0);
  for_each_range(dense - kept, 4 * kFetch * stride_, threads, [&](Index first, Index last) {
    for (Index place = kept + first; place < kept + last; ++place) {
      source_.copy_dense(dense_.columns[place], 0, {values(place), stride_, source_.block.rows, 1});
      std::fill(values(place) + source_.padded_rows, values(place + 1), 0.0);
    }
  });
}

void HeldColumns::add_linear(Which which, const Vector& coefficients, double* eta) {
  constexpr Index kStreams = 8;  // as many columns as the processor can fetch ahead in
  Lookahead none;
  for (Index first = 0; first < dense_.count(which); first += kStreams) {
    const Index count = std::min(kStreams, dense_.count(which) - first);
    double own[kStreams];
    for (Index k = 0; k < count; ++k) own[k] = coefficients[dense_.columns[first + k]];
    kernels().linear({values(first), stride_, source_.padded_rows, count}, own, eta, none);
  }
  for (Index k = 0; k < sparse_.count(which); ++k) {
    const double coefficient = coefficients[sparse_.columns[k]];
    for (const auto& [row, value] : source_.entries(sparse_.columns[k])) eta[row] += coefficient * value;
  }
}

void HeldColumns::score(Which which, const double* residuals, Vector& scores) {
  Lookahead none;
  const Index count = dense_.count(which);
  Vector by_place(round_up(count, 4));
  kernels().gradient({values(0), stride_, source_.padded_rows, count}, residuals, by_place.data(), none);
  for (Index k = 0; k < count; ++k) scores[dense_.columns[k]] = by_place[k];
  for (Index k = 0; k < sparse_.count(which); ++k) {
    double sum = 0;
    for (const auto& [row, value] : source_.entries(sparse_.columns[k])) sum += residuals[row] * value;
    scores[sparse_.columns[k]] = sum;
  }
}

Matrix HeldColumns::products(const Indices& left, const Indices& right, const double* weights) {
  const Index rows = source_.padded_rows;
  for (Index k = 0; k < length(right); ++k) {
    double* out = weighted_.data() + k * stride_;
    if (source_.is_dense(right[k])) {
      const double* column = values(places_[right[k]]);
      for (Index i = 0; i < rows; ++i) out[i] = weights[i] * column[i];
    } else {
      std::fill_n(out, rows, 0.0);
      for (const auto& [row, value] : source_.entries(right[k])) out[row] += weights[row] * value;
    }
  }
  Matrix by_place(dense_.active, kSides), result(length(left), kSides);
  kernels().dots(values(0), dense_.active, weighted_.data(), stride_, rows, by_place.row(0));
  for (Index i = 0; i < length(left); ++i) {
    if (source_.is_dense(left[i])) {
      std::copy_n(by_place.row(places_[left[i]]), length(right), result.row(i));
      continue;
    }
    double sums[kSides] = {};
    for (const auto& [row, value] : source_.entries(left[i]))
      for (Index k = 0; k < kSides; ++k) sums[k] += value * weighted_.data()[k * stride_ + row];
    std::copy_n(sums, length(right), result.row(i));
  }
  return result;
}

}  // namespace fastlogit
