// A Block is some rows of the model, as views of memory that the caller owns. Dummy columns and products
// are never stored: a factor is its codes, and an interaction is a list of its parts.
#pragma once

#include <cstring>
#include <optional>

#include "runtime/types.hpp"

namespace fastlogit {

enum class Type { f64, f32, i64, i32, i16, i8, u64, u32, u16, u8 };

// A value per row.
struct View {
  const char* data = nullptr;
  Index stride = 0;  // in bytes
  Type type = Type::f64;

  explicit operator bool() const { return data != nullptr; }
  const char* at(Index row) const { return data + row * stride; }
};

// Calls `visitor` with a zero of the type.
template <class Visitor>
auto with_type(Type type, Visitor&& visitor) {
  // clang-format off
  switch (type) {
    case Type::f32: return visitor(float{});
    case Type::i64: return visitor(std::int64_t{});
    case Type::i32: return visitor(std::int32_t{});
    case Type::i16: return visitor(std::int16_t{});
    case Type::i8: return visitor(std::int8_t{});
    case Type::u64: return visitor(std::uint64_t{});
    case Type::u32: return visitor(std::uint32_t{});
    case Type::u16: return visitor(std::uint16_t{});
    case Type::u8: return visitor(std::uint8_t{});
    default: return visitor(double{});
  }
  // clang-format on
}

// Calls use(i, value) for `count` rows from `first`. The memory need not be aligned.
template <class T, class Use>
void for_each_value(const View& view, Index first, Index count, Use&& use) {
  const char* from = view.at(first);
  // The loop vectorises when it is given a constant stride.
  const auto run = [&](Index stride) {
    for (Index i = 0; i < count; ++i) {
      T value;
      std::memcpy(&value, from + i * stride, sizeof value);
      use(i, value);
    }
  };
  if (view.stride == sizeof(T)) {
    run(sizeof(T));
  } else {
    run(view.stride);
  }
}

inline Index item_size(Type type) {
  return with_type(type, [](auto zero) { return static_cast<Index>(sizeof zero); });
}

template <class Out>
void read(const View& view, Index first, Index count, Out* __restrict out) {
  with_type(view.type, [&](auto zero) {
    for_each_value<decltype(zero)>(view, first, count,
                                   [&](Index i, auto value) { out[i] = static_cast<Out>(value); });
  });
}

inline double value_at(const View& view, Index row) {
  double value;
  read(view, row, 1, &value);
  return value;
}

// A numeric column: the product of these.
using Product = std::vector<View>;

struct Codes {
  View codes;
  // What each code adds to the level, always less than the number of levels. If empty, the code itself.
  std::vector<std::int32_t> lookup;
};

// One column per level, holding the multiplier (or 1) in that level's rows.
struct Factor {
  Index levels = 0;
  std::vector<Codes> parts;
  Product multiplier;
};

// Compressed sparse rows, with ascending columns in each row.
struct Sparse {
  Index columns = 0, entries = 0;
  View row_starts, indices, values;

  // Passes trust the indices, so whoever takes them from outside must call this.
  void check(Index rows) const;
};

// Where each coefficient sits. Columns run: the constant, numeric columns, factor levels, sparse columns.
// A coefficient vector holds the cells first and then the columns. Cells are the levels of a cube, or of each
// absorbed factor in turn.
struct Layout {
  Index numeric = 0;
  Indices levels;                // of each factor
  std::vector<bool> has_slopes;  // whether each factor has a multiplier
  Index sparse = 0, cells = 0, clusters = 0;
  Indices cell_levels;     // of each factor that has cells
  Index combinations = 0;  // of those factors' levels, if there are several
  bool has_offset = false;
  // The rows come in whole groups, which neither a tile nor a thread's share splits. It changes no answer.
  bool has_groups = false;
  // Those groups are strata, on which the likelihood is conditional. Every column then counts as numeric.
  bool has_strata = false;

  // The places that take up the shift when a column is centred: the first factor's cells, or the constant.
  Index intercepts() const { return cells ? cell_levels[0] : 1; }
  Index first_level() const { return 1 + numeric; }
  Index factor_levels() const;
  Index columns() const { return first_level() + factor_levels() + sparse; }
  Index size() const { return cells + columns(); }
  std::vector<bool> indicators() const;  // which columns are 0/1 by construction
  bool operator==(const Layout& other) const;
};

struct Block {
  Index rows = 0;
  std::vector<Product> numeric;
  std::vector<Factor> factors;
  Sparse sparse;
  std::vector<Factor> cells;
  Factor combination, cluster;
  View groups;  // a code that changes from each group of consecutive rows to the next
  Index largest_group = 0;
  bool groups_are_strata = false;
  std::vector<View> added;  // not in the layout: each of many models uses one, and may find NaN in it
  View y, trials, weights, offset;
  View keep;                    // bytes; a row with 0 is left out, whatever it holds
  std::optional<double> event;  // if set, the response is y == event

  Layout layout() const;
  void set_groups(View codes);
  void set_strata(View codes);  // groups on which the likelihood is conditional
  // The first row from this one on that begins a group. Without groups, it is this row.
  Index boundary(Index row) const;
};

// Rows [first, last) of a block.
struct Rows {
  const Block* block;
  Index first, last;
  double weight = 1;  // multiplies their own
};

Index count_rows(const std::vector<Rows>& ranges);
// One thread's part of them. It cuts a range only between groups.
std::vector<Rows> share_of(const std::vector<Rows>& ranges, int shares, int share);

// Whether the numeric columns lie as those of a C-ordered matrix do.
bool lie_side_by_side(const std::vector<Product>& columns);

// Multiples of the golden ratio, modulo 1: evenly spread, yet in step with no period in the data.
inline double jitter(Index k) {
  const double multiple = 0.6180339887498949 * static_cast<double>(k + 1);
  return multiple - static_cast<double>(static_cast<Index>(multiple));
}

}  // namespace fastlogit
