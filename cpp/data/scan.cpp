#include "data/scan.hpp"

#include <string_view>
#include <type_traits>

#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

constexpr Index kBatch = 2048;

// An open-addressing table from 64-bit keys to codes. It is kept sparse while it is small, because a
// collision is a mispredicted branch.
class Numbering {
 public:
  template <class Same>
  std::int32_t code_of(std::uint64_t key, Index row, const Same& same_as_row) {
    for (std::size_t at = home(key);; at = (at + 1) & (slots_.size() - 1)) {
      const Slot& slot = slots_[at];
      if (slot.key == key && slot.code >= 0 && same_as_row(slot.code)) return slot.code;
      if (slot.code < 0) return insert(at, key, row);
    }
  }

  Indices first_rows;

 private:
  struct Slot {
    std::uint64_t key = 0;
    std::int32_t code = -1;
  };

  std::size_t home(std::uint64_t key) const { return ((key ^ (key >> 32)) * 0x9E3779B97F4A7C15u) >> shift_; }

  [[gnu::noinline]] std::int32_t insert(std::size_t at, std::uint64_t key, Index row) {
    require(first_rows.size() < INT32_MAX, "a factor has more than 2^31 levels");
    const auto code = static_cast<std::int32_t>(first_rows.size());
    first_rows.push_back(row);
    slots_[at] = {key, code};
    if (first_rows.size() * (slots_.size() < 16384 ? 32 : 2) > slots_.size()) grow();
    return code;
  }

  void grow() {
    std::vector<Slot> old(slots_.size() * 2);
    old.swap(slots_);
    --shift_;
    for (const Slot& slot : old) {
      if (slot.code < 0) continue;
      std::size_t at = home(slot.key);
      while (slots_[at].code >= 0) at = (at + 1) & (slots_.size() - 1);
      slots_[at] = slot;
    }
  }

  std::vector<Slot> slots_ = std::vector<Slot>(256);
  int shift_ = 56;
};

template <class T>
Index mark_batch(const View& column, Index first, Index count, std::uint8_t* keep) {
  // An exponent of all ones carries into the sign bit when 1 is added to it: a test that vectorises.
  using Bits = std::conditional_t<sizeof(T) == 8, std::uint64_t, std::uint32_t>;
  constexpr int kTop = 8 * sizeof(T) - 1;
  constexpr Bits kOne = Bits{1} << (std::numeric_limits<T>::digits - 1);
  constexpr Bits kExponent = (Bits{1} << kTop) - kOne;
  constexpr Index kRun = 16;
  Index found = 0;
  const auto mark = [&](Index from, Index n) {
    for_each_value<Bits>(column, from, n, [&](Index i, Bits bits) {
      const auto bad = static_cast<std::uint8_t>(((bits & kExponent) + kOne) >> kTop);
      keep[from + i] &= bad ^ 1;
      found += bad;
    });
  };
  Index at = first;
  for (; at + kRun <= first + count; at += kRun) {
    Bits any = 0;
    __builtin_prefetch(column.at(std::min(at + 16 * kRun, first + count - 1)));
    for_each_value<Bits>(column, at, kRun, [&](Index, Bits bits) { any |= (bits & kExponent) + kOne; });
    if (any >> kTop) mark(at, kRun);
  }
  mark(at, first + count - at);
  return found;
}

}  // namespace

Indices mark_non_finite(const std::vector<View>& columns, Index rows, std::uint8_t* keep, int threads) {
  const int shares = threads_for(2.0 * rows * length(columns), threads);
  std::vector<Indices> found(shares, Indices(columns.size()));
  parallel_for(shares, [&](int share) {
    const Index last = share_start(rows, shares, share + 1);
    for (Index first = share_start(rows, shares, share); first < last; first += 8 * kBatch) {
      poll_interrupt();
      const Index count = std::min(8 * kBatch, last - first);
      for (Index j = 0; j < length(columns); ++j) {
        if (columns[j].type == Type::f64)
          found[share][j] += mark_batch<double>(columns[j], first, count, keep);
        if (columns[j].type == Type::f32)
          found[share][j] += mark_batch<float>(columns[j], first, count, keep);
      }
    }
  });
  for (int share = 1; share < shares; ++share)
    for (Index j = 0; j < length(columns); ++j) found[0][j] += found[share][j];
  return found[0];
}

Indices factorize_numbers(const View& values, Index rows, std::int32_t* codes) {
  Numbering numbering;
  const auto always = [](std::int32_t) { return true; };
  for (Index first = 0; first < rows; first += kBatch) {
    poll_interrupt();
    with_type(values.type, [&](auto zero) {
      using T = decltype(zero);
      for_each_value<T>(values, first, std::min(kBatch, rows - first), [&](Index i, T value) {
        std::uint64_t key = 0;
        if (value != zero) std::memcpy(&key, &value, sizeof value);  // -0.0 is 0.0
        codes[first + i] = value == value ? numbering.code_of(key, first + i, always) : -1;
      });
    });
  }
  return numbering.first_rows;
}

Indices factorize_strings(const View& offsets, const char* bytes, Index n_bytes, Index rows,
                          std::int32_t* codes) {
  Numbering numbering;
  std::vector<std::string_view> levels;
  Index ends[kBatch + 1];
  for (Index first = 0; first < rows; first += kBatch) {
    poll_interrupt();
    const Index count = std::min(kBatch, rows - first);
    read(offsets, first, count + 1, ends);
    for (Index i = 0; i < count; ++i) {
      const Index start = ends[i], size = ends[i + 1] - start;
      require(start >= 0 && size >= 0 && start + size <= n_bytes, "a string column's offsets are corrupt");
      const std::string_view text(bytes + start, size);
      std::uint64_t key = 0;
      if (size < 8) {  // the text and its length are their own key (on a little-endian machine)
        start + 8 <= n_bytes ? std::memcpy(&key, text.data(), 8) : std::memcpy(&key, text.data(), size);
        key = (key & ((std::uint64_t{1} << (8 * size)) - 1)) | static_cast<std::uint64_t>(size) << 56;
      } else {
        key = std::hash<std::string_view>()(text) | std::uint64_t{1} << 63;
      }
      const auto same = [&](std::int32_t code) { return size < 8 || levels[code] == text; };
      codes[first + i] = numbering.code_of(key, first + i, same);
      if (codes[first + i] == length(levels)) levels.push_back(text);
    }
  }
  return numbering.first_rows;
}

}  // namespace fastlogit
