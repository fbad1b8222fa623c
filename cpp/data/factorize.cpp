// Numbers the distinct values of a column, with a hash table or, for a short range of integers, an array.
#include <optional>
#include <string>
#include <type_traits>

#include "data/scan.hpp"
#include "runtime/ranges.hpp"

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

// Identifiers are often whole numbers from a short range, which need no hashing.
template <class T>
std::optional<Indices> factorize_short_range(const View& values, Index rows, std::int32_t* codes) {
  constexpr Index kRun = 1 << 16;
  const auto in_runs = [&](auto&& use) {
    for (Index first = 0; first < rows; first += kRun) {
      poll_interrupt();
      for_each_value<T>(values, first, std::min(kRun, rows - first),
                        [&](Index i, T value) { use(first + i, value); });
    }
  };
  T low = std::numeric_limits<T>::max(), high = std::numeric_limits<T>::min();
  in_runs([&](Index, T value) {
    low = std::min(low, value);
    high = std::max(high, value);
  });
  const auto place = [low](T value) {
    return static_cast<std::uint64_t>(value) - static_cast<std::uint64_t>(low);
  };
  if (!rows || place(high) > static_cast<std::uint64_t>(std::min<Index>(2 * rows, INT32_MAX - 1)))
    return std::nullopt;
  std::vector<std::int32_t> known(place(high) + 1, -1);
  Indices first_rows;
  in_runs([&](Index row, T value) {
    std::int32_t& code = known[place(value)];
    if (code < 0) {
      code = static_cast<std::int32_t>(first_rows.size());
      first_rows.push_back(row);
    }
    codes[row] = code;
  });
  return first_rows;
}

Indices number_values(const View& values, Index rows, std::int32_t* codes) {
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

Indices number_strings(const View& offsets, const char* bytes, Index n_bytes, Index rows,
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
        if (start + 8 <= n_bytes) {
          std::memcpy(&key, text.data(), 8);
        } else {
          std::memcpy(&key, text.data(), size);
        }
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

View from_row(View view, Index first) {
  view.data = view.at(first);
  return view;
}

// Each thread numbers its own rows. The rows where a thread first met a value are then numbered together,
// which gives the codes that one thread would have given. `number_run(first, count, codes)` numbers
// consecutive rows and `number_listed(rows, codes)` any rows; both return the places where values first
// appear.
template <class NumberRun, class NumberListed>
Indices number_in_shares(Index rows, std::int32_t* codes, int most_shares, const NumberRun& number_run,
                         const NumberListed& number_listed) {
  if (most_shares == 1) return number_run(0, rows, codes);
  // If values seldom repeat, merging the threads' levels would be as much work as numbering all the rows.
  const Index trial = std::min<Index>(rows / 32, 65536), levels = length(number_run(0, trial, codes));
  if (3 * levels > trial) return number_run(0, rows, codes);
  // Each further thread saves fewer rows than the last, and adds as many levels to merge.
  const auto shares = static_cast<int>(std::min<double>(most_shares, std::sqrt(rows / (3.0 * levels + 1))));
  std::vector<Indices> found(shares);
  parallel_for(shares, [&](int share) {
    const Index first = share_start(rows, shares, share);
    found[share] = number_run(first, share_start(rows, shares, share + 1) - first, codes + first);
    for (Index& row : found[share]) row += first;
  });
  Indices listed, starts;
  for (const Indices& own : found) {
    starts.push_back(length(listed));
    listed.insert(listed.end(), own.begin(), own.end());
  }
  std::vector<std::int32_t> merged(listed.size());
  Indices first_rows = number_listed(listed, merged.data());
  for (Index& place : first_rows) place = listed[place];
  // The first share's codes are right already, so all the threads divide the others' rows among them.
  parallel_for(shares, [&](int part) {
    for (int share = 1; share < shares; ++share) {
      const Index first = share_start(rows, shares, share),
                  count = share_start(rows, shares, share + 1) - first;
      const std::int32_t* recoded = merged.data() + starts[share];
      const Index end = first + share_start(count, shares, part + 1);
      for (Index row = first + share_start(count, shares, part); row < end; ++row)
        if (codes[row] >= 0) codes[row] = recoded[codes[row]];
    }
  });
  return first_rows;
}

}  // namespace

Indices factorize_numbers(const View& values, Index rows, std::int32_t* codes, int threads) {
  const auto number_run = [&](Index first, Index count, std::int32_t* out) {
    return number_values(from_row(values, first), count, out);
  };
  const auto number_listed = [&](const Indices& listed, std::int32_t* out) {
    const Index size = item_size(values.type);
    std::vector<char> copy(listed.size() * size);
    for (Index k = 0; k < length(listed); ++k) std::memcpy(&copy[k * size], values.at(listed[k]), size);
    return number_values({copy.data(), size, values.type}, length(listed), out);
  };
  return number_in_shares(rows, codes, threads_for(10.0 * rows, threads), number_run, number_listed);
}

Indices factorize_strings(const View& offsets, const char* bytes, Index n_bytes, Index rows,
                          std::int32_t* codes, int threads) {
  const auto number_run = [&](Index first, Index count, std::int32_t* out) {
    return number_strings(from_row(offsets, first), bytes, n_bytes, count, out);
  };
  const auto number_listed = [&](const Indices& listed, std::int32_t* out) {
    std::string text;
    Indices ends{0};
    for (Index row : listed) {
      Index bounds[2];
      read(offsets, row, 2, bounds);
      text.append(bytes + bounds[0], bytes + bounds[1]);
      ends.push_back(length(text));
    }
    const View view{reinterpret_cast<const char*>(ends.data()), sizeof(Index), Type::i64};
    return number_strings(view, text.data(), length(text), length(listed), out);
  };
  return number_in_shares(rows, codes, threads_for(20.0 * rows, threads), number_run, number_listed);
}

void recode(const std::int32_t* codes, Index rows, const std::int32_t* table, Index size, std::int32_t* out,
            int threads) {
  for_each_range(rows, kFetch, threads, [=](Index first, Index last) {
    for (Index i = first; i < last; ++i) {
      const Index place = codes[i] < 0 ? codes[i] + size : codes[i];
      require(place >= 0 && place < size, "a code is beyond its factor's levels");
      out[i] = table[place];
    }
  });
}

}  // namespace fastlogit
