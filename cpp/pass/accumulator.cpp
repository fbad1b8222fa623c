#include "pass/accumulator.hpp"

#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// Doubles that the threads' tables may take together (1 GiB). A huge cube gets fewer threads instead.
constexpr Index kTallyBudget = Index{1} << 27;

}  // namespace

Accumulator::Accumulator(const Layout& layout, const Pass& pass, int threads)
    : shape_(layout, pass.basis),
      pass_(pass),
      highest_cost_(pass.excluded.empty() ? CostPerRow::none : CostPerRow::linear),
      workers_(std::max(threads, 1)) {
  for (const HalfSpace& side : pass.excluded) shape_.check_direction(side.direction);
  if (!pass.offset.empty()) shape_.check_direction(pass.offset);
  const Index dense = shape_.dense();
  const Index terms = length(layout.levels) + length(layout.cell_levels) +
                      likelihood_for(layout)->extra_cost() + std::min(layout.sparse, Index{8});
  for (const auto& tally : worker(0).tallies) {
    highest_cost_ = std::max(highest_cost_, tally->cost);
    tally_size_ += tally->tables.size() + tally->other_size;
    work_per_row_ += tally->cost == CostPerRow::none ? 20 : tally->repeats * (60 + 8 * (dense + 2 * terms));
    if (tally->cost == CostPerRow::quadratic) work_per_row_ += (dense + 4 * terms) * (dense + 4 * terms) / 2;
  }
}

// Short tiles stay in the first-level cache. Long ones spread the cost of finishing X'WX's entries, and read
// separate columns in runs that are long enough for the memory to stream.
Index Accumulator::tile_rows(const Block& block) const {
  const Index dense = shape_.dense();
  if (highest_cost_ == CostPerRow::none) return 256;
  if (dense <= 16) return 128;
  if (highest_cost_ == CostPerRow::quadratic) return dense > 4000 ? 64 : 256;
  if (!is_row_major(block.numeric) && pass_.requests.size() < 4) return 512;
  return dense <= 24 ? 128 : dense <= 128 ? 64 : 32;
}

Accumulator::Worker& Accumulator::worker(int share) {
  auto& slot = workers_[share];
  if (slot) return *slot;
  slot = std::make_unique<Worker>();
  for (const auto& request : pass_.requests) slot->tallies.push_back(request->tally(shape_));
  return *slot;
}

void Accumulator::work(Worker& worker, const std::vector<Rows>& ranges, int shares) const {
  if (ranges.empty()) return;
  Index capacity = worker.tile ? worker.tile->capacity : tile_rows(*ranges[0].block);
  for (const Rows& rows : ranges) capacity = tile_capacity(*rows.block, capacity);
  if (!worker.tile || worker.tile->capacity < capacity)
    worker.tile.emplace(shape_.layout, shape_.derived, capacity);
  Tile& tile = *worker.tile;
  tile.forget_block();
  for (const auto& tally : worker.tallies) {
    tally->shares = shares;
    tally->tables.allocate();
  }
  double work_since_poll = 0;
  for (Index k = 0; k < length(ranges); ++k) {
    for (Rows rows = ranges[k]; rows.first < rows.last;) {
      tile.load_response(rows);
      if (highest_cost_ == CostPerRow::none) {
        tile.load_cells_and_clusters(rows);
      } else {
        tile.load_predictors(rows, pass_.basis);
        if (!pass_.offset.empty()) tile.add_to_offset(pass_.offset);
      }
      rows.first += tile.rows;
      if (rows.first < rows.last) {
        tile.look_ahead(rows);
      } else if (k + 1 < length(ranges) && ranges[k + 1].first < ranges[k + 1].last) {
        tile.look_ahead(ranges[k + 1]);
      }
      tile.exclude(pass_.excluded);
      for (const auto& tally : worker.tallies) {
        tile.is_last_use = tally == worker.tallies.back();
        tally->add(tile);
      }
      work_since_poll += work_per_row_ * tile.rows;
      if (work_since_poll < 1e6) continue;
      work_since_poll = 0;
      poll_interrupt();
    }
  }
}

void Accumulator::add(const std::vector<Rows>& ranges, bool are_the_last) {
  const Index count = count_rows(ranges);
  const Index affordable = std::max(kTallyBudget / (tally_size_ + 1), Index{2});
  const int shares =
      threads_for(work_per_row_ * count, static_cast<int>(std::min(length(workers_), affordable)));
  if (shares == 1) return work(worker(0), ranges, 1);
  parallel_for(shares, [&](int share) {
    work(worker(share), share_of(ranges, shares, share), shares);
    if (are_the_last) worker(share).tile.reset();  // or else the caller would free them all, one by one
  });
}

Answers Accumulator::finish() {
  const auto& tallies = worker(0).tallies;
  Index size = 0;
  for (const auto& tally : tallies) {
    tally->tables.allocate();
    size += tally->tables.size();
  }
  const auto used =
      static_cast<int>(std::count_if(workers_.begin(), workers_.end(), [](auto& w) { return w != nullptr; }));
  const int shares = threads_for(4.0 * size * (used - 1), used);
  if (used > 1)
    parallel_for(shares, [&](int share) {
      for (int k = 1; k < used; ++k)
        for (Index r = 0; r < length(tallies); ++r) {
          AnyTally& other = *workers_[k]->tallies[r];
          tallies[r]->tables.absorb(other.tables, share, shares);
          if (share == 0) tallies[r]->absorb(other);
        }
    });
  // Giving large tables back to the system takes about as long as adding them up.
  parallel_for(shares, [&](int share) {
    for (int k = 1 + share; k < used; k += shares) workers_[k].reset();
  });
  Answers result;
  for (const auto& tally : tallies) result.push_back(tally->boxed_sums());
  workers_[0].reset();
  return result;
}

}  // namespace fastlogit
