#include "pass/accumulator.hpp"

#include "runtime/parallel.hpp"

namespace fastlogit {
namespace {

// Doubles that the threads' tables may take together (1 GiB). A huge cube gets fewer threads instead.
constexpr Index kTallyBudget = Index{1} << 27;

bool is_linear_time(Want want) {
  return want == Want::totals || want == Want::gradient || want == Want::mean;
}

void check_pass(const Layout& layout, const Pass& pass) {
  check_basis(layout, pass.basis);
  const Index size = layout.size();
  for (const HalfSpace& side : pass.excluded)
    require(length(side.direction) == size, "a direction's length is wrong");
  for (const Request& request : pass.requests) {
    if (request.want == Want::totals || request.want == Want::support) continue;
    const Index given = length(request.coefficients);
    require(given >= size && given <= size + length(pass.basis.derived),
            "the number of coefficients is wrong");
    if (request.want == Want::margins)
      require(length(request.guide.direction) == size, "a direction's length is wrong");
    if (request.want == Want::firth) check_covariance(layout, pass.basis, request.inverse);
    if (request.want == Want::scores) require(layout.clusters > 0, "there are no clusters");
  }
}

// Part [from, to) of the rows, counted across all the ranges.
std::vector<Rows> slice(const std::vector<Rows>& ranges, Index from, Index to) {
  std::vector<Rows> result;
  Index passed = 0;
  for (const Rows& rows : ranges) {
    const Index count = rows.last - rows.first;
    const Index first = std::max(from - passed, Index{0}), last = std::min(to - passed, count);
    if (first < last) result.push_back({rows.block, rows.first + first, rows.first + last});
    passed += count;
  }
  return result;
}

}  // namespace

void check_basis(const Layout& layout, const Basis& basis) {
  require(length(basis.centre) == layout.numeric, "there must be one centre for each numeric column");
  for (const Vector& column : basis.derived)
    require(length(column) == layout.size(), "a derived column's length is wrong");
}

void check_covariance(const Layout& layout, const Basis& basis, const Covariance& covariance) {
  const Index columns = layout.columns() + length(basis.derived);
  require(covariance.columns.rows == columns && covariance.columns.cols == columns &&
              covariance.cells_by_columns.rows == layout.cells &&
              (!layout.cells || covariance.cells_by_columns.cols == columns) &&
              length(covariance.cell_variances) == layout.cells,
          "the covariance's shape is wrong");
}

Accumulator::Accumulator(const Layout& layout, const Pass& pass, int threads)
    : layout_(layout),
      pass_(pass),
      reads_predictors_(!pass.excluded.empty()),
      workers_(std::max(threads, 1)) {
  check_pass(layout, pass);
  const Index dense = layout.first_level() + length(pass.basis.derived);
  const Index terms = length(layout.levels) + (layout.cells > 0) + std::min(layout.sparse, Index{8});
  for (const Request& request : pass.requests) {
    reads_predictors_ |= request.want != Want::totals;
    linear_time_ &= is_linear_time(request.want);
    work_per_row_ += request.want == Want::totals ? 20 : 60 + 8 * (dense + 2 * terms);
    if (!is_linear_time(request.want)) work_per_row_ += (dense + 4 * terms) * (dense + 4 * terms) / 2;
  }
  for (const Tally& tally : worker(0).tallies) tally_size_ += tally.size();
}

// Short tiles stay in the first-level cache. Long ones spread the cost of finishing X'WX's entries, and read
// separate columns in runs that are long enough for the memory to stream.
Index Accumulator::tile_rows(const Block& block) const {
  const Index dense = layout_.first_level() + length(pass_.basis.derived);
  if (!reads_predictors_) return 256;
  if (dense <= 16) return 128;
  if (!linear_time_) return 256;
  if (!is_row_major(block.numeric)) return 512;
  return dense <= 24 ? 128 : dense <= 128 ? 64 : 32;
}

Accumulator::Worker& Accumulator::worker(int share) {
  auto& slot = workers_[share];
  if (slot) return *slot;
  const Index derived = length(pass_.basis.derived);
  slot = std::make_unique<Worker>();
  slot->tallies.reserve(pass_.requests.size());
  for (const Request& request : pass_.requests) slot->tallies.emplace_back(layout_, derived, request);
  return *slot;
}

void Accumulator::work(Worker& worker, const std::vector<Rows>& ranges) const {
  if (ranges.empty()) return;
  if (!worker.tile) worker.tile.emplace(layout_, length(pass_.basis.derived), tile_rows(*ranges[0].block));
  Tile& tile = *worker.tile;
  tile.forget_block();
  double work_since_poll = 0;
  for (Index k = 0; k < length(ranges); ++k) {
    for (Rows rows = ranges[k]; rows.first < rows.last;) {
      tile.load_response(rows);
      reads_predictors_ ? tile.load_predictors(rows, pass_.basis) : tile.load_groups(rows);
      rows.first += tile.rows;
      if (rows.first < rows.last) {
        tile.look_ahead(rows);
      } else if (k + 1 < length(ranges)) {
        tile.look_ahead(ranges[k + 1]);
      }
      for (const HalfSpace& side : pass_.excluded) tile.exclude(side);
      for (Tally& tally : worker.tallies) tally.add(tile, *rows.block, &tally == &worker.tallies.back());
      work_since_poll += work_per_row_ * tile.rows;
      if (work_since_poll < 1e6) continue;
      work_since_poll = 0;
      poll_interrupt();
    }
  }
}

void Accumulator::add(const std::vector<Rows>& ranges) {
  Index count = 0;
  for (const Rows& rows : ranges) count += rows.last - rows.first;
  const Index affordable = std::max(kTallyBudget / (tally_size_ + 1), Index{2});
  const int shares =
      threads_for(work_per_row_ * count, static_cast<int>(std::min(length(workers_), affordable)));
  if (shares == 1) return work(worker(0), ranges);
  parallel_for(shares, [&](int share) {
    work(worker(share),
         slice(ranges, share_start(count, shares, share), share_start(count, shares, share + 1)));
  });
}

std::vector<Sums> Accumulator::finish() {
  std::vector<Tally>& tallies = worker(0).tallies;
  for (Tally& tally : tallies) tally.allocate();
  const auto used =
      static_cast<int>(std::count_if(workers_.begin(), workers_.end(), [](auto& w) { return w != nullptr; }));
  const int shares = threads_for(4.0 * tally_size_ * (used - 1), used);
  if (used > 1)
    parallel_for(shares, [&](int share) {
      for (int k = 1; k < used; ++k)
        for (Index r = 0; r < length(tallies); ++r) tallies[r].absorb(workers_[k]->tallies[r], share, shares);
    });
  for (int k = 1; k < used; ++k) workers_[k].reset();
  std::vector<Sums> result;
  for (Tally& tally : tallies) result.push_back(tally.finish());
  workers_[0].reset();
  return result;
}

}  // namespace fastlogit
