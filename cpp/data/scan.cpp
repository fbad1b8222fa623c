#include "data/scan.hpp"

#include <numeric>
#include <optional>
#include <type_traits>

#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

constexpr Index kBatch = 2048, kHashedRows = 256;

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
void mark_batch(const View& column, Index first, Index count, std::uint8_t* keep, NonFinite& found) {
  // An exponent of all ones carries into the sign bit when 1 is added to it: a test that vectorises.
  using Bits = std::conditional_t<sizeof(T) == 8, std::uint64_t, std::uint32_t>;
  constexpr int kTop = 8 * sizeof(T) - 1;
  constexpr Bits kOne = Bits{1} << (std::numeric_limits<T>::digits - 1);
  constexpr Bits kExponent = (Bits{1} << kTop) - kOne;
  constexpr Index kRun = 32;
  const auto mark = [&](Index from, Index n) {
    for_each_value<T>(column, from, n, [&](Index i, T value) {
      if (std::isfinite(value)) return;
      keep[from + i] = 0;
      ++found.count;
      found.any_infinite |= std::isinf(value);
    });
  };
  Index at = first;
  for (; at + kRun <= first + count; at += kRun) {
    Bits any = 0;
    for_each_value<Bits>(column, at, kRun, [&](Index, Bits bits) { any |= (bits & kExponent) + kOne; });
    if (any >> kTop) mark(at, kRun);
  }
  mark(at, first + count - at);
}

constexpr std::uint64_t kGoldenRatio = 0x9E3779B97F4A7C15u;

std::uint64_t folded(std::uint64_t bits) { return bits ^ (bits >> 32); }

// What a value in a column adds to its row's hash.
std::uint64_t term(double value, Index column) {
  std::uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return folded(bits) * ((2 * static_cast<std::uint64_t>(column) + 1) * kGoldenRatio);
}

std::uint64_t fingerprint_of_rows(const Block& block, Index first, Index count) {
  std::uint64_t sum = 0, hashes[kHashedRows] = {};
  for (Index j = 0; j < length(block.numeric); ++j)
    with_type(block.numeric[j][0].type, [&](auto zero) {
      for_each_value<decltype(zero)>(block.numeric[j][0], first, count,
                                     [&](Index i, auto value) { hashes[i] += term(value, j); });
    });
  const Sparse& sparse = block.sparse;
  for (Index i = 0; i < count && sparse.columns; ++i) {
    const auto start = [&](Index row) {
      return std::clamp<Index>(value_at(sparse.row_starts, row), 0, sparse.entries);
    };
    for (Index k = start(first + i), end = start(first + i + 1); k < end; ++k)
      hashes[i] += term(value_at(sparse.values, k),
                        length(block.numeric) + static_cast<Index>(value_at(sparse.indices, k)));
  }
  // Mixing each row's hash before it is added is what ties its values together.
  for (Index i = 0; i < count; ++i)
    if (!block.keep || *block.keep.at(first + i))
      sum += folded(folded(hashes[i] + 1) * kGoldenRatio) * kGoldenRatio;
  return sum;
}

}  // namespace

std::uint64_t fingerprint(const Block& block, int threads) {
  const int shares = threads_for(4.0 * block.rows * (length(block.numeric) + 1), threads);
  std::vector<std::uint64_t> sums(shares);
  parallel_for(shares, [&](int share) {
    const Index last = share_start(block.rows, shares, share + 1);
    for (Index first = share_start(block.rows, shares, share); first < last; first += kHashedRows) {
      poll_interrupt();
      sums[share] += fingerprint_of_rows(block, first, std::min(kHashedRows, last - first));
    }
  });
  return std::accumulate(sums.begin(), sums.end(), std::uint64_t{0});
}

std::vector<NonFinite> mark_non_finite(const std::vector<View>& columns, Index rows, std::uint8_t* keep,
                                       int threads) {
  const int shares = threads_for(2.0 * rows * length(columns), threads);
  std::vector<std::vector<NonFinite>> found(shares, std::vector<NonFinite>(columns.size()));
  // The columns of a row-major matrix share their cache lines, so they are taken a few rows at a time.
  Index widest = 8;
  for (const View& column : columns) widest = std::max(widest, std::abs(column.stride));
  const Index batch = round_up(131072 / widest + 1, 32);
  parallel_for(shares, [&](int share) {
    const Index last = share_start(rows, shares, share + 1);
    for (Index first = share_start(rows, shares, share); first < last; first += batch) {
      poll_interrupt();
      const Index count = std::min(batch, last - first);
      for (Index j = 0; j < length(columns); ++j) {
        if (columns[j].type == Type::f64) mark_batch<double>(columns[j], first, count, keep, found[share][j]);
        if (columns[j].type == Type::f32) mark_batch<float>(columns[j], first, count, keep, found[share][j]);
      }
    }
  });
  for (int share = 1; share < shares; ++share)
    for (Index j = 0; j < length(columns); ++j) {
      found[0][j].count += found[share][j].count;
      found[0][j].any_infinite |= found[share][j].any_infinite;
    }
  return found[0];
}

// Identifiers are often whole numbers from a short range, which need no hashing.
template <class T>
static std::optional<Indices> factorize_short_range(const View& values, Index rows, std::int32_t* codes) {
  constexpr Index kRun = 1 << 16;
  const auto in_runs = [&](auto&& use) {
    for (Index first = 0; first < rows; first += kRun) {
      poll_interrupt();
      for_each_value<T>(values, first, std::min(kRun, rows - first),
                        [&](Index i, T value) { use(first + i, value); });
    }
  };
  T low = std::numeric_limits<T>::max(), high = std::numeric_limits<T>::min();
  in_runs([&](Index, T value) { low = std::min(low, value), high = std::max(high, value); });
  const auto place = [low](T value) {
    return static_cast<std::uint64_t>(value) - static_cast<std::uint64_t>(low);
  };
  if (!rows || place(high) > static_cast<std::uint64_t>(std::min<Index>(rows, INT32_MAX - 1)))
    return std::nullopt;
  std::vector<std::int32_t> known(place(high) + 1, -1);
  Indices first_rows;
  in_runs([&](Index row, T value) {
    std::int32_t& code = known[place(value)];
    if (code < 0) code = static_cast<std::int32_t>(first_rows.size()), first_rows.push_back(row);
    codes[row] = code;
  });
  return first_rows;
}

Indices factorize_numbers(const View& values, Index rows, std::int32_t* codes) {
  std::optional<Indices> first_rows;
  with_type(values.type, [&](auto zero) {
    if constexpr (std::is_integral_v<decltype(zero)>)
      first_rows = factorize_short_range<decltype(zero)>(values, rows, codes);
  });
  if (first_rows) return std::move(*first_rows);
  Numbering numbering;
  const auto always = [](std::int32_t) { return true; };
  for (Index first = 0; first < rows; first += kBatch) {
    poll_interrupt();
    with_type(values.type, [&](auto zero) {
      using T = decltype(zero);
      for_each_value<T>(values, first, std::min(kBatch, rows - first), [&](Index i, T value) {
        // Each row is too much work for the processor to read far enough ahead by itself.
        __builtin_prefetch(values.at(std::min(first + i + 256, rows - 1)));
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

Records whole_records(std::string_view text, char delimiter, bool escaped) {
  constexpr auto kNone = std::string_view::npos;
  Records found;
  // The text is taken in stretches between quoted cells. A last '\r' may yet be followed by '\n'.
  if (!text.empty() && text.back() == '\r') text.remove_suffix(1);
  for (std::size_t from = 0; from < text.size();) {
    const auto opens_cell = [&](std::size_t at) {
      return at == from || text[at - 1] == delimiter || text[at - 1] == '\n' || text[at - 1] == '\r';
    };
    std::size_t open = text.find('"', from);
    while (open != kNone && !opens_cell(open)) open = text.find('"', open + 1);
    for (std::size_t at = std::min(open, text.size()); at > from; --at) {
      if (text[at - 1] != '\n' && text[at - 1] != '\r') continue;
      found.end = static_cast<Index>(at);
      break;
    }
    std::size_t close = open == kNone ? kNone
                        : escaped     ? text.find_first_of("\"\\", open + 1)
                                      : text.find('"', open + 1);
    while (close != kNone && text[close] == '\\') close = text.find_first_of("\"\\", close + 2);
    found.ends_in_quotes = open != kNone && close == kNone;
    from = close == kNone ? kNone : close + 1;  // a doubled quote closes one stretch and opens the next
  }
  const std::string_view whole = text.substr(0, found.end);
  const char line_end = whole.find('\n') == kNone ? '\r' : '\n';
  for (std::size_t at = 0; (at = whole.find(line_end, at)) != kNone; ++at) ++found.lines;
  return found;
}

}  // namespace fastlogit
