// A table with a row for each of very many levels.
#pragma once

#include "pass/tile.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {

// When the rows are sorted, as a panel's usually are, a thread meets only a range of the levels. So only that
// range is zeroed, just before it is used, and only that is read at the end.
class LongTable {
 public:
  LongTable(Index levels, Index width) : levels_(levels), width_(width) {}

  // Readies the table for a tile, and gives its row 0. A row without weight is sent to a level that is ready.
  double* cover(Tile::Levels& factor, const Tile& tile) {
    if (parts_.empty()) parts_.push_back({Buffer::unfilled(levels_ * width_)});
    Part& own = parts_[0];
    double* table = own.values.data();
    if (own.last - own.first == levels_) return table;
    std::int32_t *level = factor.level.data(), low = INT32_MAX, high = -1;
    const Index n = tile.rows;
    for (Index i = 0; i < n; ++i) {
      low = std::min(low, level[i]);
      high = std::max(high, level[i]);
    }
    const bool is_new = own.first == own.last;
    if (is_new || low < own.first) {  // a row that is left out must not widen the range
      const auto any = static_cast<std::int32_t>(is_new ? high : own.first);
      low = high;
      for (Index i = 0; i < n; ++i) low = std::min(low, level[i] = tile.prior[i] != 0 ? level[i] : any);
      if (is_new) own.first = own.last = low;
    }
    if (low < own.first) {
      std::fill(table + low * width_, table + own.first * width_, 0.0);
      own.first = low;
    }
    if (high >= own.last) {
      std::fill(table + own.last * width_, table + (high + 1) * width_, 0.0);
      own.last = high + 1;
    }
    return table;
  }

  // Whether its rows are likely to be out of cache when they are needed.
  bool is_scattered(const Tile::Levels& factor, const Tile& tile) const {
    const std::int32_t* level = factor.level.data();
    return levels_ * width_ > 65536 && std::abs(level[tile.rows - 1] - level[0]) > tile.rows;
  }

  // Takes over another thread's sums.
  void absorb(LongTable& other) {
    for (Part& part : other.parts_) parts_.push_back(std::move(part));
  }

  // Calls add(level, its sums) with each thread's sums in turn, and empties the table. Different levels may
  // be added at once.
  template <class Add>
  void drain(const Add& add) {
    drain_ranges([](Index, Index) {}, add);
  }

  // Empties a table of width 1 into a vector.
  UnfilledVector drain_column() {
    UnfilledVector sums(levels_);
    double* to = sums.data();
    advise_huge_pages(to, levels_ * sizeof(double));
    drain_ranges([to](Index first, Index last) { std::fill(to + first, to + last, 0.0); },
                 [to](Index level, const double* from) { to[level] += *from; });
    return sums;
  }

 private:
  struct Part {
    Buffer values;
    Index first = 0, last = 0;
  };

  template <class Prepare, class Add>
  void drain_ranges(const Prepare& prepare, const Add& add) {
    Index rows = levels_;
    for (const Part& part : parts_) rows += part.last - part.first;
    const int shares = threads_for(kFetch * rows * width_, static_cast<int>(parts_.size()));
    parallel_for(shares, [&](int share) {
      const Index first = share_start(levels_, shares, share), last = share_start(levels_, shares, share + 1);
      prepare(first, last);
      for (const Part& part : parts_) {
        const double* table = part.values.data();
        for (Index k = std::max(first, part.first), end = std::min(last, part.last), width = width_; k < end;
             ++k)
          add(k, table + k * width);
      }
    });
    // Giving the memory back to the system takes about as long.
    parallel_for(shares, [&](int share) {
      for (Index k = share; k < length(parts_); k += shares) parts_[k].values = {};
    });
    parts_.clear();
  }

  Index levels_, width_;
  std::vector<Part> parts_;
};

}  // namespace fastlogit
