// Finds the distinct combinations by a counting sort on the first factor and a sort within each of its
// levels. Connected components are found by union-find.
#include "data/combinations.hpp"

#include <memory>
#include <numeric>
#include <optional>

#include "runtime/ranges.hpp"

namespace fastlogit {
namespace {

using Key = std::uint64_t;

// Packs a row's levels of all the factors but the first into one number, which sorts as those levels do. It
// takes at most 62 bits, so that the caller can append two for the outcomes.
class Keys {
 public:
  Keys(const Indices& levels, const std::vector<const Code*>& codes, const std::uint8_t* outcomes, Index rows,
       int threads)
      : codes_(codes.begin() + 1, codes.end()) {
    for (Index f = 1; f < length(levels); ++f) {
      bits_.push_back(1);
      while (Index{1} << bits_.back() < levels[f]) ++bits_.back();
    }
    if (std::accumulate(bits_.begin(), bits_.end(), 2) <= 64) return;
    // The levels need too many bits, so the key is the number of the row's combination of those factors.
    rest_.emplace(Indices(levels.begin() + 1, levels.end()), codes_, outcomes, rows, threads);
    places_.resize(rows);
    rest_->locate(codes_, rows, places_.data(), threads);
    rest_->for_each(0, [&](Index, Code level) { firsts_.push_back(level); });
  }

  Key of(Index row) const {
    if (rest_) return places_[row];
    Key key = 0;
    for (Index f = 0; f < length(codes_); ++f) key = key << bits_[f] | codes_[f][row];
    return key;
  }

  // Writes the levels that a key stands for.
  void decode(Key key, Code* out) const {
    if (rest_) {
      out[0] = firsts_[key];
      std::copy_n(rest_->others(key), length(codes_) - 1, out + 1);
    }
    for (Index f = length(codes_) - 1; f >= 0 && !rest_; key >>= bits_[f--])
      out[f] = key & ((Key{1} << bits_[f]) - 1);
  }

 private:
  std::vector<const Code*> codes_;
  std::vector<int> bits_;
  std::optional<Combinations> rest_;
  std::vector<Code> places_, firsts_;
};

// For each level k of a factor, the combinations that have it: members[starts[k]] up to
// members[starts[k + 1]]. They are found by a counting sort, as in the constructor below.
struct Members {
  Members(const Combinations& all, Index factor) : starts(all.levels()[factor] + 2), members(all.size()) {
    all.for_each(factor, [&](Index, Code level) { ++starts[level + 2]; });
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    all.for_each(factor, [&](Index i, Code level) { members[starts[level + 1]++] = static_cast<Code>(i); });
  }

  Indices starts;
  std::vector<Code> members;
};

// The lowest and highest code of the rows that have an outcome. If none has, the lowest is above the highest.
std::pair<Code, Code> span_of(const Code* codes, const std::uint8_t* outcomes, Index first, Index last) {
  Code lowest = INT32_MAX, highest = -1;
  for (Index i = first; i < last; ++i) {
    const Code code = codes[i], skipped = -Code{outcomes[i] == 0};  // as a mask, so that the loop vectorises
    lowest = std::min(lowest, (code & ~skipped) | (INT32_MAX & skipped));
    highest = std::max(highest, code | skipped);
  }
  return {lowest, highest};
}

}  // namespace

Combinations::Combinations(Indices levels, const std::vector<const Code*>& codes,
                           const std::uint8_t* outcomes, Index rows, int threads)
    : levels_(std::move(levels)), threads_(threads) {
  require(!levels_.empty() && levels_.size() == codes.size(), "each factor needs its codes");
  // The rows are taken in stretches, and the lowest and highest level of the first factor in each is noted.
  constexpr Index kStretch = 4096;
  const Index stretches = (rows + kStretch - 1) / kStretch;
  std::vector<std::pair<Code, Code>> spans(stretches);
  const int shares = threads_for(20.0 * rows, threads);
  parallel_for(shares, [&](int share) {
    for (Index k = share; k < stretches; k += shares)
      for (Index f = 0; f < factors(); ++f) {
        const auto span = span_of(codes[f], outcomes, k * kStretch, std::min(rows, (k + 1) * kStretch));
        require(span.first >= 0 && span.second < levels_[f], "a code is beyond its factor's levels");
        if (f == 0) spans[k] = span;
      }
  });
  // Each thread visits only the rows of its own range of levels, so none needs a lock. In sorted data, it can
  // pass over most stretches.
  const auto for_each_row = [&, first = codes[0]](const auto& visit) {
    parallel_for(shares, [&](int share) {
      const Index low = share_start(levels_[0], shares, share),
                  high = share_start(levels_[0], shares, share + 1);
      for (Index k = 0; k < stretches; ++k) {
        if (spans[k].second < low || spans[k].first >= high) continue;
        for (Index i = k * kStretch, end = std::min(rows, i + kStretch); i < end; ++i)
          if (static_cast<Key>(first[i] - low) < static_cast<Key>(high - low) && outcomes[i])
            visit(i, first[i]);
      }
    });
  };
  const Keys keys(levels_, codes, outcomes, rows, threads);
  // A counting sort by the first factor leaves only short runs to sort by the others. Level k is counted at
  // k + 2, so that runs[k + 1] is where its next key goes. Once all are placed, its run begins at runs[k].
  Indices runs(levels_[0] + 2);
  for_each_row([&](Index, Code level) { ++runs[level + 2]; });
  std::partial_sum(runs.begin(), runs.end(), runs.begin());
  const std::unique_ptr<Key[]> sorted(new Key[runs.back()]);
  advise_huge_pages(sorted.get(), runs.back() * sizeof(Key));
  starts_.resize(levels_[0] + 1);
  for_each_row([&](Index i, Code level) { sorted[runs[level + 1]++] = keys.of(i) << 2 | (outcomes[i] & 3); });
  const auto for_each_level = [&](const auto& work) {
    parallel_for(shares, [&](int share) {
      for (Index k = share_start(levels_[0], shares, share); k < share_start(levels_[0], shares, share + 1);
           ++k) {
        if (k % 1024 == 0) poll_interrupt();
        work(k, sorted.get() + runs[k], sorted.get() + runs[k + 1]);
      }
    });
  };
  // Sorts each run, and merges the keys of one combination, which keeps every outcome that they had.
  for_each_level([&](Index k, Key* first, Key* last) {
    if (!std::is_sorted(first, last)) std::sort(first, last);
    Index kept = 0;
    for (const Key* key = first; key < last; ++key) {
      if (kept && first[kept - 1] >> 2 == *key >> 2) {
        first[kept - 1] |= *key;
      } else {
        first[kept++] = *key;
      }
    }
    starts_[k + 1] = kept;
  });
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  require(size() <= INT32_MAX, "the factors have more than 2^31 combinations");
  others_ = zeros<Code>(size() * (factors() - 1));
  outcomes_.resize(size());
  for_each_level([&](Index k, const Key* key, const Key*) {
    for (Index i = starts_[k]; i < starts_[k + 1]; ++i, ++key) {
      keys.decode(*key >> 2, others_.data() + i * (factors() - 1));
      outcomes_[i] = *key & 3;
    }
  });
}

void Combinations::locate(const std::vector<const Code*>& codes, Index rows, Code* places,
                          int threads) const {
  require(length(codes) == factors(), "each factor needs its codes");
  const Index width = factors() - 1;
  // Each row is found by binary search among the combinations of its first level. This comparison is negative
  // if combination i comes before the row's, and 0 if it is the row's.
  const auto compare = [&](Index i, Index row) {
    for (Index f = 0; f < width; ++f)
      if (const Code own = others(i)[f]; own != codes[f + 1][row]) return own < codes[f + 1][row] ? -1 : 1;
    return 0;
  };
  const int shares = threads_for(40.0 * rows, threads);
  parallel_for(shares, [&](int share) {
    Index next = 0;
    for (Index row = share_start(rows, shares, share), end = share_start(rows, shares, share + 1); row < end;
         ++row) {
      if (row % 4096 == 0) poll_interrupt();
      const Code level = codes[0][row];
      places[row] = -1;
      if (level < 0 || level >= levels_[0]) continue;
      Index low = starts_[level], high = starts_[level + 1];
      // In sorted data, a row often has the combination that follows the last row's.
      if (next >= low && next < high && compare(next, row) == 0) {
        low = next;
        high = next + 1;
      }
      while (low < high) {
        const Index middle = (low + high) / 2;
        const int order = compare(middle, row);
        if (order == 0) {
          places[row] = static_cast<Code>(middle);
          next = middle + 1;
          break;
        }
        if (order < 0) {
          low = middle + 1;
        } else {
          high = middle;
        }
      }
    }
  });
}

// For each level of a factor, how many of its combinations have an event, and how many a non-event.
Combinations::OutcomeCounts Combinations::count_outcomes(Index factor) const {
  const auto count_range = [&](OutcomeCounts& counts, Index first, Index last) {
    for (Index k = first; k < last; ++k)
      for (Index i = starts_[k]; i < starts_[k + 1]; ++i) {
        auto& count = counts[factor ? others(i)[factor - 1] : k];
        count = {count[0] + (outcomes_[i] & 1), count[1] + (outcomes_[i] >> 1)};
      }
  };
  const double work_each = 2 * kFetch * size() / std::max(levels_[0], Index{1});
  if (factor == 0) {
    OutcomeCounts counts(levels_[0]);
    for_each_range(levels_[0], work_each, threads_,
                   [&](Index first, Index last) { count_range(counts, first, last); });
    return counts;
  }
  // Each thread has a table of its own, and adding those up must cost less than the counting.
  const auto threads =
      static_cast<int>(std::min<double>(threads_, std::sqrt(size() / (levels_[factor] + 1))));
  const auto count_apart = [&](Index first, Index last) {
    OutcomeCounts counts(levels_[factor]);
    count_range(counts, first, last);
    return counts;
  };
  return reduce_ranges(levels_[0], work_each, threads, count_apart,
                       [](OutcomeCounts& total, const OutcomeCounts& next) {
                         for (Index k = 0; k < length(total); ++k)
                           total[k] = {total[k][0] + next[k][0], total[k][1] + next[k][1]};
                       });
}

// A level is pure if it has only one outcome. Removing its combinations can make levels of other factors
// pure, so those join the list of levels to remove.
void Combinations::remove_pure_levels() {
  std::vector<OutcomeCounts> counts(factors());
  std::vector<std::pair<Index, Code>> pure;
  for (Index f = 0; f < factors(); ++f) {
    counts[f] = count_outcomes(f);
    for (Code level = 0; level < levels_[f]; ++level)
      if (!counts[f][level][0] != !counts[f][level][1]) pure.emplace_back(f, level);
  }
  if (pure.empty()) return;
  components_.clear();
  // Marks combination i as removed, by clearing its outcomes. `first` is its level of the first factor.
  const auto remove = [&](Index i, Code first) {
    for (Index f = 0; f < factors() && outcomes_[i]; ++f) {
      const Code level = f ? others(i)[f - 1] : first;
      auto& count = counts[f][level];
      const bool was_mixed = count[0] && count[1];
      count[0] -= outcomes_[i] & 1;
      count[1] -= outcomes_[i] >> 1;
      if (was_mixed && !(count[0] && count[1])) pure.emplace_back(f, level);
    }
    outcomes_[i] = 0;
  };
  // A level of the first factor has its combinations side by side. The other factors need an index, which is
  // made when it is first needed.
  std::vector<std::optional<Members>> members(factors());
  while (!pure.empty()) {
    const auto [f, level] = pure.back();
    pure.pop_back();
    for (Index i = f ? 0 : starts_[level]; !f && i < starts_[level + 1]; ++i) remove(i, level);
    if (!f) continue;
    if (!members[f]) members[f].emplace(*this, f);
    for (Index k = members[f]->starts[level]; k < members[f]->starts[level + 1]; ++k) {
      const Index i = members[f]->members[k];
      remove(i, static_cast<Code>(std::upper_bound(starts_.begin(), starts_.end(), i) - starts_.begin() - 1));
    }
  }
  // Moves the remaining combinations together.
  Index kept = 0;
  for (Index k = 0, i = 0; k < levels_[0]; starts_[++k] = kept)
    for (; i < starts_[k + 1]; ++i) {
      if (!outcomes_[i]) continue;
      for (Index f = 0; f < factors() - 1; ++f) others_[kept * (factors() - 1) + f] = others(i)[f];
      outcomes_[kept++] = outcomes_[i];
    }
  others_.resize(kept * (factors() - 1));
  outcomes_.resize(kept);
}

std::vector<std::vector<std::uint8_t>> Combinations::renumber() {
  std::vector<std::vector<std::uint8_t>> is_left;
  components_.clear();
  for (Index f = 0; f < factors(); ++f) {
    auto& own = is_left.emplace_back(levels_[f]);
    for_each(f, [&](Index, Code level) { own[level] = 1; });
    std::vector<Code> numbers(levels_[f] + 1);
    for (Index k = 0; k < levels_[f]; ++k) numbers[k + 1] = numbers[k] + own[k];
    levels_[f] = numbers.back();
    if (f == 0) starts_.erase(std::unique(starts_.begin(), starts_.end()), starts_.end());
    for (Index at = f - 1; f > 0 && at < length(others_); at += factors() - 1)
      others_[at] = numbers[others_[at]];
  }
  return is_left;
}

std::vector<Code> Combinations::components(Index first, Index second, const double* weights) const {
  require(std::min(first, second) >= 0 && std::max(first, second) < factors(), "there is no such factor");
  if (const auto found = components_.find({first, second}); !weights && found != components_.end())
    return found->second;
  // The nodes are the levels of `first` and then those of `second`, and -1 marks one that has not been met.
  // The search for a root halves the path as it goes, and of two roots that are joined, the lower is kept.
  std::vector<Code> parent(levels_[first] + levels_[second], -1);
  // A level of factor 0 is met only once, so it never joins two groups that have already become one.
  const auto before = static_cast<Code>(levels_[first]);
  Index groups = 0, unmet = levels_[second] + (first ? before : 0);
  const auto root = [&](Code node) {
    if (parent[node] < 0) {
      parent[node] = node;
      ++groups;
      unmet -= first || node >= before;
    }
    while (parent[node] != node) node = parent[node] = parent[parent[node]];
    return node;
  };
  Code last = -1, joined = 0;  // the last level of `first`, and its root
  Code level = 0;
  for (; level < levels_[0] && (unmet > 0 || groups > 1); ++level)
    for (Index i = starts_[level]; i < starts_[level + 1]; ++i) {
      if (weights && !(weights[i] > 0)) continue;
      if (const Code own = first ? others(i)[first - 1] : level; own != last) joined = root(last = own);
      const Code node = before + (second ? others(i)[second - 1] : level);
      if (parent[node] == joined) continue;
      const Code other = root(node);
      groups -= other != joined;
      parent[std::max(joined, other)] = std::min(joined, other);
      joined = std::min(joined, other);
    }
  // Usually a few of the combinations connect all the levels, and the rest of factor 0 belongs to that group.
  for (; level < levels_[0] && first == 0; ++level)
    for (Index i = starts_[level]; i < starts_[level + 1] && parent[level] < 0; ++i)
      if (!weights || weights[i] > 0) parent[level] = joined;
  // Replaces each parent by its group's number. A parent comes before its child, so it is numbered first.
  Code count = 0;
  for (Code node = 0; node < length(parent); ++node)
    if (parent[node] >= 0) parent[node] = parent[node] == node ? count++ : parent[parent[node]];
  if (!weights) components_[{first, second}] = parent;
  return parent;
}

}  // namespace fastlogit
