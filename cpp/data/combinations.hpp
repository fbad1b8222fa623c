// The combinations of levels that some factors have in the data. They are the rows of a sparse table, so
// their number is at most that of the data's rows, however many levels there are.
#pragma once

#include <array>
#include <map>

#include "runtime/types.hpp"

namespace fastlogit {

using Code = std::int32_t;

class Combinations {
 public:
  enum Outcome : std::uint8_t { kEvent = 1, kNonEvent = 2 };

  // `codes` has an array for each factor. `outcomes` says which a row has; a row with neither is left out.
  Combinations(Indices levels, const std::vector<const Code*>& codes, const std::uint8_t* outcomes,
               Index rows, int threads);

  Index size() const { return starts_.back(); }
  Index factors() const { return length(levels_); }
  const Indices& levels() const { return levels_; }
  // They are sorted, so those with level k of the first factor run from starts()[k] to starts()[k + 1].
  const Indices& starts() const { return starts_; }
  // The levels of the other factors in combination i.
  const Code* others(Index i) const { return others_.data() + i * (factors() - 1); }
  const std::vector<std::uint8_t>& outcomes() const { return outcomes_; }

  // Calls use(i, level of `factor`) for each combination.
  template <class Use>
  void for_each(Index factor, Use&& use) const {
    for (Index k = 0; k < levels_[0]; ++k)
      for (Index i = starts_[k]; i < starts_[k + 1]; ++i)
        use(i, factor ? others(i)[factor - 1] : static_cast<Code>(k));
  }

  // Each row's combination, or -1 if it is not here.
  void locate(const std::vector<const Code*>& codes, Index rows, Code* places, int threads) const;

  // Removes the combinations of every level whose outcome never varies, again and again until none is left.
  void remove_pure_levels();

  // Drops the levels that have no combination. Gives, for each factor, which of its levels are left.
  std::vector<std::vector<std::uint8_t>> renumber();

  // Numbers from 0 the groups that two factors' levels form, where sharing a combination connects two levels.
  // Gives those of `first` and then those of `second`, with -1 for a level without combinations. If there
  // are weights, only the combinations with a positive one count.
  std::vector<Code> components(Index first, Index second, const double* weights = nullptr) const;

 private:
  using OutcomeCounts = std::vector<std::array<Code, 2>>;
  OutcomeCounts count_outcomes(Index factor) const;

  Indices levels_, starts_;
  int threads_;
  std::vector<Code> others_;
  std::vector<std::uint8_t> outcomes_;
  // The solver and the rank both ask. Only the thread that runs a fit does, so there is no lock.
  mutable std::map<std::pair<Index, Index>, std::vector<Code>> components_;
};

}  // namespace fastlogit
