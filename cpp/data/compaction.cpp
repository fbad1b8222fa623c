#include "data/compaction.hpp"

#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

constexpr Index kWord = 64;                                  // values whose flags make one mask
constexpr Index kLeastColumns = 12, kLeastValues = 1 << 17;  // below which a dense pass is as quick
constexpr double kMostDensity = 0.2;                         // of the chosen columns together
constexpr double kMemoryShare = 1.0 / 8, kMemoryAnyway = 8 << 20;
using Place = std::uint16_t;

// Bit k says whether value k is other than 0.
template <class T>
std::uint64_t mask_of(const View& values, Index first, Index count) {
  std::uint8_t flags[kWord] = {};
  for_each_value<T>(values, first, count, [&](Index k, T value) { flags[k] = value != T{}; });
  std::uint64_t mask = 0;
  for (int k = 0; k < 8; ++k) {
    std::uint64_t bytes;
    std::memcpy(&bytes, flags + 8 * k, 8);
    mask |= (bytes * 0x0102040810204080u) >> 56 << (8 * k);  // gathers the low bit of each byte
  }
  return mask;
}

template <class Use>
void for_each_bit(std::uint64_t mask, const Use& use) {
  for (; mask; mask &= mask - 1) use(__builtin_ctzll(mask));
}

// Judged on a few rows from all over the data.
Indices mostly_zero_columns(const std::vector<Rows>& ranges, Index rows, Index probes) {
  const Index n = length(ranges[0].block->numeric);
  Vector densities(n);
  std::vector<bool> is_dummy(n, true);
  auto range = ranges.begin();
  for (Index k = 0, passed = 0; k < probes; ++k) {
    const auto row = static_cast<Index>((k + jitter(k)) * rows / probes);
    for (; row >= passed + range->last - range->first; ++range) passed += range->last - range->first;
    for (Index j = 0; j < n; ++j) {
      const Product& parts = range->block->numeric[j];
      const double value = parts.size() > 1 ? kNaN : value_at(parts[0], range->first + row - passed);
      densities[j] += (value != 0) / static_cast<double>(probes);
      if (value != 0 && value != 1) is_dummy[j] = false;
    }
  }
  Indices chosen;
  double entries = 0;
  for (Index j = 0; j < n; ++j)  // a dummy's sparse entries need no values, so it may be denser
    if (densities[j] <= (is_dummy[j] ? 2 : 1) * kMostDensity) {
      chosen.push_back(j);
      entries += densities[j];
    }
  const bool is_worthwhile =
      length(chosen) >= std::max(kLeastColumns, n / 2) && entries <= kMostDensity * length(chosen);
  return is_worthwhile ? chosen : Indices();
}

class SparseCopy {
 public:
  SparseCopy(const Rows& rows, const Indices& chosen) : result_{sliced(rows), {}}, chosen_(chosen) {
    starts_.reserve(block_.rows + 1);
    starts_.push_back(0);
  }

  // Gives up once the copy outgrows its room, in bytes.
  std::optional<OwnedBlock> take(double room) {
    constexpr Index kBatch = 8 * kWord;
    const bool by_rows = lie_side_by_side(block_.numeric);
    for (Index first = 0; first < block_.rows; first += kBatch) {
      poll_interrupt();
      const Index last = std::min(first + kBatch, block_.rows);
      if (by_rows) {
        scan_rows(first, last);
      } else {
        scan_columns(first, last);
      }
      if (4.0 * length(starts_) + 2.0 * length(places_) + 8.0 * length(values_) > std::min(room, 4e9))
        return std::nullopt;
    }
    static constexpr double kOne = 1;
    Sparse& sparse = block_.sparse = {length(chosen_), length(places_), {}, {}, {}};
    sparse.row_starts = result_.hold(std::move(starts_), Type::u32);
    sparse.indices = result_.hold(std::move(places_), Type::u16);
    sparse.values = values_.empty() ? View{reinterpret_cast<const char*>(&kOne), 0, Type::f64}
                                    : result_.hold(std::move(values_), Type::f64);
    for (Index j : chosen_) block_.numeric[j].clear();
    auto& numeric = block_.numeric;
    numeric.erase(std::remove_if(numeric.begin(), numeric.end(), [](auto& parts) { return parts.empty(); }),
                  numeric.end());
    return std::move(result_);
  }

 private:
  bool is_kept(Index row) const { return !block_.keep || *block_.keep.at(row); }

  // Values are written down only once one of them is other than 1.
  void append(Place place, double value) {
    if (value != 1 || !values_.empty()) {
      values_.resize(places_.size(), 1.0);
      values_.push_back(value);
    }
    places_.push_back(place);
  }

  void scan_rows(Index first, Index last) {
    const View& matrix = block_.numeric[0][0];
    const Index n = length(block_.numeric), words = (n + kWord - 1) / kWord;
    if (wanted_.empty()) {
      wanted_.resize(words);
      place_of_.resize(n);
      for (Index k = 0; k < length(chosen_); ++k) {
        wanted_[chosen_[k] / kWord] |= std::uint64_t{1} << chosen_[k] % kWord;
        place_of_[chosen_[k]] = k;
      }
    }
    with_type(matrix.type, [&](auto zero) {
      using T = decltype(zero);
      for (Index i = first; i < last; ++i) {
        const View row{matrix.at(i), sizeof(T), matrix.type};
        for (Index j = 0; j < n && is_kept(i); j += kWord) {
          const Index count = std::min(kWord, n - j);
          for (Index at = 0; at < count * Index{sizeof(T)}; at += 64)
            __builtin_prefetch(row.at(j) + at + 2048);
          for_each_bit(mask_of<T>(row, j, count) & wanted_[j / kWord], [&](int k) {
            for_each_value<T>(row, j + k, 1, [&](Index, T value) { append(place_of_[j + k], value); });
          });
        }
        starts_.push_back(static_cast<std::uint32_t>(places_.size()));
      }
    });
  }

  void scan_columns(Index first, Index last) {
    by_row_.resize(last - first);
    for (Index k = 0; k < length(chosen_); ++k) {
      const View& column = block_.numeric[chosen_[k]][0];
      with_type(column.type, [&](auto zero) {
        using T = decltype(zero);
        for (Index i = first; i < last; i += kWord)
          for_each_bit(mask_of<T>(column, i, std::min(kWord, last - i)), [&](int bit) {
            for_each_value<T>(column, i + bit, 1,
                              [&](Index, T value) { by_row_[i + bit - first].emplace_back(k, value); });
          });
      });
    }
    for (Index i = first; i < last; ++i) {
      for (const auto& [place, value] : by_row_[i - first])
        if (is_kept(i)) append(place, value);
      by_row_[i - first].clear();
      starts_.push_back(static_cast<std::uint32_t>(places_.size()));
    }
  }

  OwnedBlock result_;
  Block& block_ = result_.block;
  const Indices& chosen_;
  std::vector<std::uint32_t> starts_;
  std::vector<Place> places_, place_of_;
  Vector values_;
  std::vector<std::uint64_t> wanted_;
  std::vector<std::vector<std::pair<Place, double>>> by_row_;
};

}  // namespace

std::optional<Compaction> compact(const std::vector<Rows>& ranges, int threads) {
  constexpr Index kGlance = 8, kProbes = 256;
  if (ranges.empty()) return std::nullopt;
  const Block& block = *ranges[0].block;
  const Index n = length(block.numeric), rows = count_rows(ranges);
  if (block.sparse.columns || block.groups_are_strata || n < kLeastColumns ||
      n > std::numeric_limits<Place>::max() || n * rows < kLeastValues ||
      mostly_zero_columns(ranges, rows, kGlance).empty())
    return std::nullopt;
  const Indices chosen = mostly_zero_columns(ranges, rows, kProbes);
  if (chosen.empty()) return std::nullopt;

  double bytes = 0;
  for (const Product& parts : block.numeric) bytes += item_size(parts[0].type) * static_cast<double>(rows);
  const double room_per_row = std::max(kMemoryShare * bytes, kMemoryAnyway) / rows;
  const int shares = threads_for(4.0 * rows * n, threads);
  std::vector<std::vector<std::optional<OwnedBlock>>> found(shares);
  parallel_for(shares, [&](int share) {
    for (const Rows& part : share_of(ranges, shares, share))
      found[share].push_back(SparseCopy(part, chosen).take(room_per_row * (part.last - part.first) + 4096));
  });

  Compaction result;
  for (auto& blocks : found)
    for (auto& each : blocks) {
      if (!each) return std::nullopt;
      result.blocks.push_back(std::move(*each));
    }
  const Index columns = block.layout().columns();
  for (Index j = 0, k = 0, next = 0; j < columns; ++j) {
    const bool is_chosen = k < length(chosen) && j == 1 + chosen[k];
    result.places.push_back(is_chosen ? columns - length(chosen) + k++ : next++);
  }
  return result;
}

}  // namespace fastlogit
