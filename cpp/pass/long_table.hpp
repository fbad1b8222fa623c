// A table with a row for each of very many levels.
#pragma once

#include "pass/tile.hpp"
#include "runtime/ranges.hpp"

namespace fastlogit {

// When the rows are sorted, as a panel's usually are, a thread meets only a range of the levels. So it starts
// with room for just its share of them, zeroes the rows as it comes to them, and reads only those at the end.
class LongTable {
 public:
  LongTable(Index levels, Index width) : levels_(levels), width_(width) {}

  // Readies the table for a tile of one of `shares` threads, and says where each row's sums go. A row without
  // weight is sent to a level that is ready.
  Target cover(Tile::Levels& factor, const Tile& tile, int shares) {
    if (parts_.empty()) parts_.emplace_back();
    Part& own = parts_[0];
    std::int32_t* level = factor.level.data();
    if (own.last - own.first < levels_) extend(own, level, tile, shares);
    if (own.origin == 0) return {level, nullptr, own.values.data()};
    places_.resize(tile.rows);
    const auto origin = static_cast<std::int32_t>(own.origin);
    for (Index i = 0, n = tile.rows; i < n; ++i) places_[i] = level[i] - origin;
    return {places_.data(), nullptr, own.values.data()};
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

  // Calls prepare(first, last) for a range of levels, and then add(level, its sums) with each thread's sums
  // in turn, and empties the table. Different ranges may be taken at once.
  template <class Prepare, class Add>
  void drain(const Prepare& prepare, const Add& add) {
    Index rows = levels_;
    for (const Part& part : parts_) rows += part.last - part.first;
    const int shares = threads_for(kFetch * rows * width_, static_cast<int>(parts_.size()));
    parallel_for(shares, [&](int share) {
      const Index first = share_start(levels_, shares, share), last = share_start(levels_, shares, share + 1);
      prepare(first, last);
      for (const Part& part : parts_) {
        const double* table = part.values.data();
        for (Index k = std::max(first, part.first), end = std::min(last, part.last), width = width_,
                   origin = part.origin;
             k < end; ++k)
          add(k, table + (k - origin) * width);
      }
    });
    // Giving the memory back to the system takes about as long.
    parallel_for(shares, [&](int share) {
      for (Index k = share; k < length(parts_); k += shares) parts_[k].values = {};
    });
    parts_.clear();
  }

  // Empties a table of width 1 into a vector.
  UnfilledVector drain_column() {
    auto sums = new_values<UnfilledVector>(levels_);
    double* to = sums.data();
    drain([to](Index first, Index last) { std::fill(to + first, to + last, 0.0); },
          [to](Index level, const double* from) { to[level] += *from; });
    return sums;
  }

 private:
  // It has room for the levels from `origin` to `end`, of which those from `first` to `last` are in use.
  struct Part {
    Buffer values;
    Index origin = 0, first = 0, last = 0, end = 0;
  };

  double* row(Part& part, Index level) const { return part.values.data() + (level - part.origin) * width_; }

  void make_room(Part& part, Index origin, Index end) const {
    Part larger{Buffer::unfilled((end - origin) * width_), origin, part.first, part.last, end};
    if (part.first < part.last)
      std::copy(row(part, part.first), row(part, part.last), row(larger, part.first));
    part = std::move(larger);
  }

  // Widens the range in use to take in a tile's levels.
  void extend(Part& own, std::int32_t* level, const Tile& tile, int shares) const {
    std::int32_t low = INT32_MAX, high = -1;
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
    }
    if (is_new) {
      own.first = own.last = low;
      const Index share = levels_ / shares * 3 / 2;  // with some to spare, as levels differ in their rows
      if (shares > 1 && high - low < share / 4) make_room(own, low, std::min(low + share, levels_));
    }
    if (low < own.origin || high >= own.end) make_room(own, 0, levels_);
    if (low < own.first) {
      std::fill(row(own, low), row(own, own.first), 0.0);
      own.first = low;
    }
    if (high >= own.last) {
      std::fill(row(own, own.last), row(own, high + 1), 0.0);
      own.last = high + 1;
    }
  }

  Index levels_, width_;
  std::vector<Part> parts_;
  std::vector<std::int32_t> places_;
};

}  // namespace fastlogit
