// Advances many searches together, so that one pass over the rows serves them all.
#pragma once

#include "pass/derivatives.hpp"

namespace fastlogit {

// A search has `is_running()`, and `observe(sums)`, which takes the sums at its trial point and chooses the
// next. `evaluate` takes the running searches and returns the sums for each.
template <class Search, class Evaluate>
void run_in_shared_passes(std::vector<Search*> searches, int most_passes, const Evaluate& evaluate) {
  const auto has_ended = [](const Search* search) { return !search->is_running(); };
  for (int pass = 0; pass < most_passes; ++pass) {
    searches.erase(std::remove_if(searches.begin(), searches.end(), has_ended), searches.end());
    if (searches.empty()) return;
    std::vector<Derivatives> sums = evaluate(searches);
    for (Index k = 0; k < length(searches); ++k) searches[k]->observe(std::move(sums[k]));
  }
}

}  // namespace fastlogit
